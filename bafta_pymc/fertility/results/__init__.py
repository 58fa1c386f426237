"""A fitted curve, and all that is read from it."""
