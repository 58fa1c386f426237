"""Names for a model's variables and dimensions, made from the user's titles and labels."""


def model_name(text: str) -> str:
    """PyMC and xarray give a slash, and PyMC a double colon, a meaning of their own."""
    return text.replace("/", "_").replace("::", "_")
