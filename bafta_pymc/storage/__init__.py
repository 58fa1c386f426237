"""The saved form of a fit, and its migrations. It takes tables and arrays, never a `Fit`."""
