"""Users' files to checked DataFrames. Nothing here knows a model."""
