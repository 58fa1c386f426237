"""`bp.bafta`: the R package's call, on the same factories."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, unknown_name, whole_number
from bafta_pymc.fertility.bounds import age_bounds
from bafta_pymc.fertility.catalogue.r_conventions import PRIOR_SD, R_CURVES, curve_priors, r_priors
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.data import prepare
from bafta_pymc.fertility.fitting import recorded
from bafta_pymc.fertility.results.r_analysis import RAnalysis
from bafta_pymc.fertility.results.result import FertilityFit
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.results.fit import finished
from bafta_pymc.sampling.records import Settings
from bafta_pymc.tables.reading import Source

Theta = Sequence[float] | Mapping[str, float] | None
_MOST_TUNING = 1000


@outside_any_model
def bafta(
    table: Source,
    model: str = "quadratic",
    dataType: str | None = None,
    *,
    minAge: float | None = None,
    gestTime: float | None = None,
    niter: int = 55000,
    burnin: int | None = None,
    thinning: int | None = None,
    nsim: int = 4,
    ncpus: int | None = None,
    thetaStart: Theta = None,
    thetaPriorMean: Theta = None,
    thetaPriorSD: Theta = None,
    agePriorSD: float | None = None,
    seed: int | None = None,
    progress: bool = True,
    backend: str = "fast",
) -> FertilityFit:
    """Fit as the R package BaFTA does: its parametrisation, priors and parameter names.

    Args:
        table: A file, such as an .RData one, or a DataFrame.
        model: The curve.
        dataType: "aggregated", "indivSimple" or "indivExtended". By default the columns tell.
        minAge: The age at which the curve starts.
        gestTime: The least possible interval between births.
        niter: With `burnin` and `thinning`, sets how many draws a chain keeps, as in R:
            (niter - burnin) / thinning. NUTS makes just those, since they are nearly independent.
        burnin: By default an eleventh of `niter`. NUTS tunes for that long, up to 1,000 iterations.
        thinning: By default 20, or less if fewer than 1,000 draws would be left.
        nsim: How many chains.
        ncpus: The most chains to run at once.
        thetaStart: One more start for the search for modes. Chains begin where the mass is.
        thetaPriorMean: Prior means: b0, b1, ... in order, optionally followed by gamma; or by name.
        thetaPriorSD: Prior SDs, in the same form.
        agePriorSD: The SD of the prior around a guessed age.
        seed: The same seed gives the same draws.
        progress: Whether to show a progress bar.
        backend: As for `bp.fertility.fit`.

    Returns:
        A `FertilityFit` whose parameters have the R package's names.

    Raises:
        DataError: If the table or an option cannot be used. The message names the place, the value and a remedy.

    Example:
        >>> out = bp.bafta(bp.datasets.example("aggregated"), model="gamma", seed=1, progress=False)
        >>> out.converged
        True
    """
    curve = R_CURVES[choose("curve", model, R_CURVES)]
    niter, nsim = whole_number("niter", niter, 3), whole_number("nsim", nsim, 1)
    discarded = max(niter // 11, 1) if burnin is None else whole_number("burnin", burnin, 0)
    step = (
        int(np.clip((niter - discarded) // 1000, 1, 20)) if thinning is None else whole_number("thinning", thinning, 1)
    )
    kept = len(range(discarded, niter + (burnin is not None), step))
    if kept < 2:
        raise DataError(f"niter={niter}, burnin={discarded} and thinning={step} keep fewer than 2 draws. Raise niter.")
    settings = Settings(kept, int(np.clip(discarded, 200, _MOST_TUNING)), nsim, ncpus, seed, progress, backend)

    options = {"min_age": minAge, "gestation": gestTime, "age_prior_sd": agePriorSD, "frailty": False}
    data = prepare(table, data_type=dataType, likelihood="negative_binomial", **options)  # type: ignore[arg-type]
    priors = _adopt_r_conventions(data, curve.name)
    for place, (argument, given) in enumerate({"thetaPriorMean": thetaPriorMean, "thetaPriorSD": thetaPriorSD}.items()):
        for name, value in _by_name(argument, given, list(priors), len(curve.names)).items():
            if argument == "thetaPriorSD" and value <= 0:
                raise DataError(f"thetaPriorSD is {value:g} for {name}, but an SD must be positive.")
            priors[name][place] = value
    guess = _by_name("thetaStart", thetaStart, list(priors), len(curve.names))
    for name, value in guess.items():
        if not priors[name][2] < value < priors[name][3]:
            raise DataError(
                f"thetaStart is {value:g} for {name}, but it must lie between {priors[name][2]:g} and "
                f"{priors[name][3]:g}."
            )
    if (niter, burnin, thinning) != (55000, None, None):
        data.notes.append(
            f"niter, burnin and thinning are Metropolis settings. Under NUTS they mean {kept:,} draws a chain, as many "
            f"as R would keep, after {settings.tune:,} iterations of tuning."
        )
    if guess:
        data.notes.append(
            "thetaStart was one of the starts in the search for modes; the chains began where the mass is."
        )
    record = recorded(data, curve, r_priors(priors), settings, guess)
    record.options["r_priors"] = priors
    record.given_priors = {}
    return finished(FertilityFit(RAnalysis(record).with_total_notes()))


def CalcMinMaxAge(object: Source, minAge: float, maxAge: float, unkAgeID: Iterable[Any]) -> pd.DataFrame:
    """`bp.fertility.age_bounds` under the R package's names.

    Args:
        object: The table.
        minAge: The least age at which a parent can breed.
        maxAge: The greatest.
        unkAgeID: The IDs of the parents whose ages are unknown.

    Returns:
        A copy of the table with MinAge and MaxAge.
    """
    return age_bounds(object, min_age=minAge, max_age=maxAge, unknown=unkAgeID)


def _adopt_r_conventions(data: FertilityData, curve: str) -> dict[str, list[float]]:
    """Midpoints always, and a whole-numbered end for the beta curve. Returns R's priors."""
    spec = data.spec
    x_max = float(data.rows.get("MaxAge", data.rows["Age"]).max() - spec.origin)
    spec.r_compatible, spec.averaged = True, False
    if curve == "beta":
        end = np.ceil(x_max) + spec.width
        # The curve is zero at its end, where R's rule can put the last birth.
        spec.span = float(max(end, spec.span) if end > x_max else end + 1)
    priors = curve_priors(curve, x_max) | {"gamma": [1.0, PRIOR_SD, 0.0, np.inf]}
    rates = {"eta": spec.has_intervals, "kappa": spec.has_first_births}
    priors |= {name: [1.0, 1.0, 0.0, np.inf] for name, used in rates.items() if used}
    return priors


def _by_name(argument: str, given: Theta, names: list[str], least: int) -> dict[str, float]:
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        values = np.atleast_1d(np.asarray(given, dtype=object))
        if not least <= len(values) <= len(names):
            raise DataError(
                f"{argument} has {len(values)} values, but needs one for each of {', '.join(names[:least])}."
            )
        given = dict(zip(names, values, strict=False))
    for name, value in dict(given).items():  # type: ignore[arg-type]
        if name not in names:
            raise unknown_name("parameter", name, names)
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise DataError(f"{argument} is {value!r} for {name}, but it must be a finite number.")
    return {name: float(value) for name, value in dict(given).items()}  # type: ignore[arg-type]
