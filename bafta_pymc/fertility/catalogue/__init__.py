"""The curves and the count likelihoods: how each is declared, and those that the library has."""

from typing import TYPE_CHECKING

from bafta_pymc.utilities.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.fertility.catalogue.curves import ELEVEN

__getattr__, __dir__ = exports(__name__)
