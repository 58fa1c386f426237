"""Fits set against each other: what may be compared, cross-validation, rankings and their plot."""
