"""A fitted fertility curve."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.counts import draw_negative_binomial
from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError
from bafta_pymc.fertility import design, likelihoods, wording
from bafta_pymc.fertility.catalogue import BUILT_IN, curves
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import AGGREGATED, DISCRETE, HISTORIES, FertilityData, Spec, centres
from bafta_pymc.fertility.factory import observation_labels
from bafta_pymc.fertility.forward import from_prior
from bafta_pymc.fertility.prediction import At, Schedules, fitted_rates
from bafta_pymc.fertility.r_curves import R_CURVES, truncated_normals
from bafta_pymc.fertility.strategy import sample_posterior
from bafta_pymc.fertility.terms import Terms
from bafta_pymc.results.fit import CHECKS, EFFECTS, Fit, Tables
from bafta_pymc.results.pointwise import BLOCK, LogLikelihood, Outcome, flat
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.sampling.run import Draws, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond this many draws times parents, gamma frailties are summarised but not kept.
_MOST_EFFECTS_HELD = 40_000_000
_TOTAL_TOLERANCE = 0.05


class _ByValue:
    """Lets plain pickle carry a curve, whose formula is usually a lambda."""

    def __init__(self, curve: Curve | None) -> None:
        self.curve = curve

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self.curve),)


class FertilityFit(Fit, Schedules):
    """A `Fit` that also gives the curve, life-history quantities and each parent's effects."""

    family = "fertility"

    def parent_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each parent's u (on counts) and v (on the interval rate). A gamma frailty is a
        multiplier around 1; the effects of birth histories are on the log scale."""
        if not self._data.spec.frailty and "eta" not in self._parameters:
            raise DataError("This fit has no parent effects. Fit individual data with frailty=True.")
        if names := [name for name in ("u", "v") if name in self._posterior]:
            return describe(self._posterior[names], level=level).rename_axis(["parent", "effect"])
        rng = self._settings.rng(EFFECTS)
        blocks = (self._model.effects(self._flat, parents, rng)["u"] for parents in self._model.parent_blocks())
        tables = [
            describe(self._by_chain(u.values, {"parent": u["parent"].values, "effect": ["u"]}), level=level)
            for u in blocks
        ]
        return pd.concat(tables)

    def estimated_ages(self, *, level: float = 0.9) -> pd.DataFrame:
        """For each parent of unknown age, the age in its earliest row: as given, bounded and estimated."""
        if self._data.spec.age_prior_sd is None:
            raise DataError("Every age in this fit is known. Give MinAge and MaxAge, for example with age_bounds().")
        shifts = self._posterior["age_shift"].rename(unknown_parent="parent")
        earliest = (
            self._data.rows.sort_values("Age")
            .groupby("indID")[["Age", "MinAge", "MaxAge"]]
            .first()
            .loc[shifts["parent"].values]
        )
        ages = shifts + xr.DataArray(earliest["Age"].to_numpy(), dims="parent")
        table = describe(ages, level=level)
        if self._data.spec.width:  # bounds that are themselves possible ages
            table["lower"], table["upper"] = np.quantile(
                ages, [(1 - level) / 2, (1 + level) / 2], (0, 1), method="inverted_cdf"
            )
        return earliest.rename_axis("parent").join(table)

    def unseen(self) -> xr.DataArray:
        """Draws of the offspring that were missed in each partly observed row, as (chain, draw, row)."""
        rows, spec, draws = self._data.rows, self._data.spec, self._flat
        partial = (rows["obsProp"] < 1).to_numpy() if "obsProp" in rows else np.zeros(1, bool)
        if not partial.any():
            raise DataError("Every row of this fit was fully observed. Give obsProp for those that were not.")
        rows, rng = rows[partial], self._settings.rng(CHECKS)
        seen, share = rows["nOffspring"].to_numpy(), rows["obsProp"].to_numpy()
        log_seen = self._model.log_means(draws, rows)
        log_missed = log_seen + np.log((1 - share) / share)
        if spec.likelihood == "bernoulli":
            missed = (1 - seen) * (rng.random(log_seen.shape) * -np.expm1(log_seen) < np.exp(log_missed))
        elif spec.data_type == DISCRETE and spec.frailty:
            if "u" not in draws:
                raise DataError("There are too many parents to hold their frailties. Fit again with fewer draws.")
            missed = rng.poisson(np.exp(log_missed) * draws["u"][:, self._model.parent[partial]])
        else:
            # What was seen updates the row's own gamma effect.
            size = np.exp(self._model.log_sizes(draws, log_seen, share))
            missed = draw_negative_binomial(
                rng, log_missed + np.log((size + seen) / (size + np.exp(log_seen))), np.log(size + seen)
            )
        return self._by_chain(np.asarray(missed, float), {"row": observation_labels(self._data)[1][partial]}, "unseen")

    _by_chain = Fit._by_chain

    @functools.cached_property
    def _data(self) -> FertilityData:  # type: ignore[override]
        return FertilityData(self._tables["data"], Spec(**self._options["spec"]))

    @functools.cached_property
    def _curve(self) -> Curve | None:
        """None for a user's curve that this process does not know, or knows as something else."""
        curve = (R_CURVES if self._data.spec.r_compatible else curves()).get(self._options["curve"])
        if curve is None or "curve" not in self._stored:
            return curve
        one = flat(self._draws.posterior.isel(chain=[0], draw=[0]))
        same = set(curve.names) <= set(one) and np.allclose(
            self._grid(curve, one), self._stored["curve"]["log_fertility"][0, 0], 1e-4, 1e-4
        )
        return curve if same else None

    @functools.cached_property
    def _model(self) -> Terms:
        return Terms(self._data, likelihoods.Form.of(self._curve, self._data.spec))

    @functools.cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        return flat(self._posterior) | ({} if self._curve else flat(self._stored["curve"]))

    def _point(self) -> dict[str, np.ndarray]:
        return super()._point() | (
            flat(self._stored["curve_at_mode"]) if not self._curve and "curve_at_mode" in self._stored else {}
        )

    def _with_curve(self, curve: Curve) -> Self:
        self._curve = curve
        self.notes += self._total_note()
        return self

    def _total_note(self) -> list[str]:
        rows, spec = self._data.rows, self._data.spec
        if self._model.is_tied:
            return []
        cells, cell = (rows, np.arange(len(rows))) if spec.data_type == AGGREGATED else design.distinct(rows, spec)
        some = {name: values[:: max(1, self._draw_count // 200)] for name, values in self._flat.items()}
        repeats, blocks = np.bincount(cell), (slice(start, start + BLOCK) for start in range(0, len(cells), BLOCK))
        fitted = np.median(sum(np.exp(self._model.log_means(some, cells.iloc[b])) @ repeats[b] for b in blocks))
        seen = rows["nOffspring"].sum()
        if abs(fitted - seen) <= max(_TOTAL_TOLERANCE * seen, 3 * np.sqrt(seen)):
            return []
        remedy = (
            ' or likelihood="constant_dispersion"'
            if (spec.data_type, spec.likelihood) == (AGGREGATED, "negative_binomial")
            else ""
        )
        return [
            f"The {self._options['curve']} curve misses the observed total: it expects {fitted:,.0f} offspring where "
            f"there are {seen:,.0f} ({fitted / seen - 1:+.0%}). Try another curve{remedy}."
        ]

    def _rates(self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool) -> np.ndarray:
        draws = self._flat if self._curve is None else flat(self._draws.posterior)
        return fitted_rates(self._model, draws, self.seed, realised, ages, group, at, new)

    def _description(self) -> dict[str, str]:
        return wording.description(self._options["curve"], self._data)

    def _methods(self) -> str:
        return wording.methods(self._options["curve"], self._data)

    def _log_likelihoods(self) -> Mapping[str, Callable[[], LogLikelihood]]:
        return {"row": self._model.by_row} | (
            {} if self._data.spec.data_type == AGGREGATED else {"parent": self._model.by_parent}
        )

    def _deviance_unit(self, by: str) -> str:
        # Rows given their parent's other rows do not add up to a likelihood.
        return "parent" if self._data.spec.data_type == DISCRETE and self._model.is_tied else by

    def _outcomes(self) -> list[Outcome]:
        return [self._model.outcome()]

    def _observations(self) -> np.ndarray:
        rows = self._data.rows
        columns = rows[[name for name in ("Age", "nOffspring", "nParents", "IBI", "First", "LastAge") if name in rows]]
        return np.column_stack([columns.to_numpy(float), *([self._model.parent] if "indID" in rows else [])])

    def _effects(self, draws: Arrays, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        spec, model = self._data.spec, self._model
        too_many = (
            spec.data_type == DISCRETE
            and spec.age_prior_sd is None
            and spec.frailty
            and len(model.ids) * self._draw_count > _MOST_EFFECTS_HELD
        )
        if not model.is_tied or too_many:
            return {}
        blocks = [model.effects(draws, parents, rng) for parents in model.parent_blocks()]
        return {name: xr.concat([block[name] for block in blocks], array.dims[1]) for name, array in blocks[0].items()}

    @property
    def _can_refit(self) -> bool:  # type: ignore[override]
        spec = self._data.spec
        return spec.data_type == AGGREGATED and not spec.group and not spec.random_effects

    def _sample(self, tables: Tables, settings: Settings) -> Draws:
        data = FertilityData(tables["data"], self._data.spec)
        return sample_posterior(data, self._known_curve(), Priors(self._priors_for_refit()), settings, {})[0]

    def _priors_for_refit(self) -> Mapping[str, Any]:
        if "r_priors" in self._options:
            return truncated_normals(self._options["r_priors"])
        return super()._priors_for_refit()

    def _from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        return from_prior(self._data, self._known_curve(), Priors(self._priors_for_refit()), rng)

    def _formula(self) -> str:
        return (
            f"g(x)={self._curve.formula}"
            if self._curve and self._curve.formula and not self._data.spec.r_compatible
            else ""
        )

    def __reduce__(self) -> tuple[Any, ...]:
        rebuild, arguments, state = super().__reduce__()
        return (
            rebuild,
            arguments,
            state if self._options["curve"] in BUILT_IN else state | {"_curve": _ByValue(self._curve)},
        )

    def _known_curve(self) -> Curve:
        if self._curve is None:
            raise DataError(
                f'This needs the formula of the curve "{self._options["curve"]}". Register it, then load the fit again.'
            )
        return self._curve

    def _extra_groups(self) -> dict[str, xr.Dataset]:
        """A file cannot hold a user's formula, so it holds the curve's values."""
        if self._options["curve"] in BUILT_IN or self._curve is None:
            return {name: group for name, group in self._stored.items() if name.startswith("curve")}
        groups = {}
        for name, posterior in {"curve": self._draws.posterior, "curve_at_mode": self._draws.mode}.items():
            if posterior is not None:
                values = self._grid(self._curve, flat(posterior)).reshape(
                    posterior.sizes["chain"], posterior.sizes["draw"], -1
                )
                groups[name] = xr.Dataset({"log_fertility": (("chain", "draw", "grid"), values.astype("float32"))})
        return groups

    def _grid(self, curve: Curve, draws: Arrays) -> np.ndarray:
        spec = self._data.spec
        x, count = likelihoods.grid_x(spec.span, np.arange(likelihoods.GRID_POINTS)), max(len(spec.groups), 1)
        arrays = (
            design.scale(spec)
            | {"x": np.tile(x, count)}
            | ({"group": np.repeat(np.arange(count), len(x))} if spec.group else {})
        )
        values = Terms(self._data, likelihoods.Form.of(curve, spec)).evaluate(likelihoods.log_rate, draws, arrays)
        return np.asarray(np.clip(np.nan_to_num(values, nan=-800.0), -800.0, 800.0))

    def _plots(self) -> dict[str, Callable[..., Figure]]:
        from bafta_pymc.fertility import plots

        spec = self._data.spec
        kinds: dict[str, Callable[..., Figure]] = {"fertility": plots.fertility, "predictive": plots.predictive}
        kinds["prior"] = plots.prior
        kinds |= {"realised": plots.realised} if spec.has_intervals else {}
        kinds |= {"ages": plots.ages} if spec.age_prior_sd is not None else {}
        return {kind: functools.partial(draw, self) for kind, draw in kinds.items()}

    def _result_tables(self) -> dict[str, pd.DataFrame]:
        spec = self._data.spec
        ages = np.unique(centres(self._data.rows, spec))
        ages = ages if len(ages) <= 200 and spec.width else np.linspace(ages[0], ages[-1], 41)
        tables = {}
        if spec.data_type != HISTORIES or spec.has_intervals:
            tables["quantities"] = describe(self.quantities())
        tables["fertility"] = describe(self.fertility(ages))
        if spec.has_intervals:
            tables["realised_fertility"] = describe(self.realised_fertility(ages))
        if spec.frailty or spec.has_intervals:
            tables["parent_effects"] = self.parent_effects()
        return tables | ({} if spec.age_prior_sd is None else {"estimated_ages": self.estimated_ages()})
