"""Printing, plots and the HTML page. They take tables and arrays, never a `Fit`."""
