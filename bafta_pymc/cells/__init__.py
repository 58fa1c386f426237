"""The system model over age, place and time: a grid of cells, and terms that add up in each."""
