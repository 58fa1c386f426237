"""Likelihood pieces for PyMC models of your own. They know no table and no sampler."""

from typing import TYPE_CHECKING

from bafta_pymc.lazy import exports

if TYPE_CHECKING:
    from bafta_pymc.blocks.classes import ClassedNegativeBinomial
    from bafta_pymc.blocks.counts import LogNegativeBinomial, summed_negative_binomial

__getattr__, __dir__ = exports(
    __name__, {".classes": "ClassedNegativeBinomial", ".counts": "LogNegativeBinomial summed_negative_binomial"}
)
__all__ = __dir__()
