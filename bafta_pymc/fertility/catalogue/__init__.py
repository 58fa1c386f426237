"""The curves and the count likelihoods: how each is declared, and those that the library has."""

from bafta_pymc.lazy import exports

__getattr__, __dir__ = exports(__name__, {".curves": "ELEVEN"})
