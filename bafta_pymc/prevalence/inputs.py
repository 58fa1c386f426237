"""What the factory of prevalence is given as its data."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.grid import OBSERVED_CELL
from bafta_pymc.cells.inputs import Cells
from bafta_pymc.cells.observed import Observed
from bafta_pymc.modelling.inputs import held, wiring
from bafta_pymc.modelling.names import model_name
from bafta_pymc.prevalence.data import PrevalenceData


class SourceRows:
    """One source's rows. `kind` is "binomial", "normal" or "lognormal"; `name` and `dim` are its variable's."""

    def __init__(self, data: PrevalenceData, source: Observed) -> None:
        self._data = data
        self._source = source
        self.kind = source.spec["kind"]
        self.name = f"{source.name}_observed"
        self.dim = f"{source.name}_row"

    def column(self, name: str) -> Tensor:
        """Such as "successes", "trials", "estimate" or "sd"."""
        return self._held(name, self._source.rows[name].to_numpy(float))

    def sees(self, prevalence: Tensor) -> Tensor:
        """The truth in each row, on the source's scale: the mean over its cells, weighted by population."""
        source = self._source
        places = self._data.places(self._source)
        wiring().marks["prevalence"] = prevalence
        prevalence = prevalence if prevalence.ndim else prevalence * np.ones(len(self._data.cells))
        unit = self._held("unit", source.unit) if source.spec["scale"] == "count" else 1.0
        if source.is_single.all():
            return unit * prevalence[self._held("cell", places)]
        part = pd.Series(source.pair_row).groupby(source.pair_row).cumcount().to_numpy()
        cells, shares = (np.zeros((len(source.rows), part.max() + 1), kind) for kind in (np.int64, float))
        cells[source.pair_row, part] = places
        shares[source.pair_row, part] = source.pair_share
        return unit * (self._held("shares", shares) * prevalence[self._held("cells", cells)]).sum(axis=-1)

    def noise_sd(self, priors: Priors) -> Tensor:
        return priors.variable(f"{self._source.name}_noise_sd")

    def bias(self, priors: Priors) -> Tensor:
        """Add the source's biases to the model in context, and give each row's; 0 if it has none."""
        source = self._source
        if source.bias_dims is None:
            return 0.0
        sd = priors.variable(f"{source.name}_bias_sd")
        dims = tuple(map(model_name, source.bias_dims))
        biases = blocks.normal_effects(f"{source.name}_bias", sd, dims=dims or None)
        return biases.ravel()[self._held("bias_index", self._data.bias_index(source))] if dims else biases

    def _held(self, what: str, values: np.ndarray) -> Tensor:
        dims = (self.dim, f"{self._source.name}_part")[: values.ndim]
        return held(f"{self._source.name}_{what}", lambda _: values, self._source.rows, dims)


class Sources(Cells):
    """The observed cells and what is seen of them, for a factory. It has all that `bp.incidence.Cells` has.

    Attributes:
        sources: Each has a `kind`, a `name`, a `dim`, `column(name)` and `sees(prevalence)`.
    """

    def __init__(self, data: PrevalenceData) -> None:
        rows = data.rows_at(data.cells).assign(
            **{OBSERVED_CELL: data.cells}, people=data.population.ravel()[data.cells]
        )
        super().__init__(data, rows, OBSERVED_CELL)
        self.sources = [SourceRows(data, source) for source in data.sources]

    def noise_sd(self, logit: Tensor, priors: Priors) -> Tensor:
        """Of each cell's logit: sigma, with the binomial noise of its true count where a source sees that.

        Args:
            logit: Each row's expected logit.
            priors: The factory's `Priors`.
        """
        data = self._data
        sigma = priors.variable("sigma") if data.spec.cell_noise else 0.0
        if not data.has_true_counts:
            return sigma
        return pt.sqrt(sigma**2 + data.count_variance(pt.exp(logit), self.column("people")))
