"""How well a fit predicts each observation that is left out: by importance sampling, and by refits."""

from __future__ import annotations

import functools
from collections import defaultdict

import numpy as np
import pandas as pd

from bafta_pymc.results import criteria
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.criteria import Scores
from bafta_pymc.results.refits import Fold, held_out
from bafta_pymc.sampling.diagnostics import scalars
from bafta_pymc.sampling.mixing import mean_ess

_MOST_SCALARS_FOR_EFFICIENCY = 100


class Scoring:
    """Each score is worked out once. `by` is what one observation is, such as a row or a parent."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._scores: dict[str, Scores] = {}
        # The elpd of each refitted observation, by its place. A file keeps only the exact ones by row.
        self._exact: defaultdict[str, dict[int, float]] = defaultdict(dict, row=analysis.record.exact_terms)
        self._rough: defaultdict[str, dict[int, float]] = defaultdict(dict)

    def scores(self, by: str) -> Scores:
        analysis = self._analysis
        if (by := analysis.unit(by)) not in self._scores:
            terms = analysis.integrated_terms(by)
            self._scores[by] = criteria.score(terms, analysis.terms_over_draws(by), analysis.point(), self._efficiency)
        return self._scores[by]

    def for_deviance(self, by: str) -> Scores:
        """The scores of whichever observations are independent, so that their terms add up to a deviance."""
        return self.scores(self._analysis.deviance_unit(by))

    def pointwise(self, by: str, refit: bool, places: np.ndarray | None = None) -> pd.DataFrame:
        """Of all the observations, or of those at `places`."""
        by = self._analysis.unit(by)
        rows = self.scores(by).pointwise.copy()
        places = np.arange(len(rows)) if places is None else places
        if not refit:
            return rows.iloc[places]
        flagged = places[~rows["reliable"].to_numpy()[places]]
        alike = self._analysis.terms(by).unit_of_row
        # Identical rows need only one refit.
        first = {alike[place]: place for place in flagged[::-1].tolist()}
        self._refit(by, list(first.values()))
        refitted = [first[alike[place]] for place in flagged]
        elpd = self._exact[by] | self._rough[by]
        rows.iloc[flagged, rows.columns.get_loc("elpd_loo")] = [elpd[place] for place in refitted]
        rows.iloc[flagged, rows.columns.get_loc("refitted")] = True
        rows.iloc[flagged, rows.columns.get_loc("reliable")] = np.isin(refitted, list(self._exact[by]))
        return rows.iloc[places]

    def _refit(self, by: str, places: list[int]) -> None:
        exact, rough = self._exact[by], self._rough[by]
        if not (new := [place for place in places if place not in exact and place not in rough]):
            return
        self._analysis.check_before_refits()
        members = self._analysis.members(by)
        folds = [Fold(here := np.flatnonzero(members == place), members[here]) for place in new]
        found = held_out(self._analysis.refit, folds, self._analysis.settings)
        for place, elpd, is_reliable in zip(new, found.elpd.tolist(), found.is_precise & found.converged, strict=True):
            (exact if is_reliable else rough)[place] = elpd

    @functools.cached_property
    def _efficiency(self) -> float:
        """Effective draws per draw: over every variable, as `az.loo` has it, unless they are many."""
        posterior, draw_count = self._analysis.posterior, self._analysis.draw_count
        if sum(values.size for values in posterior.values()) > _MOST_SCALARS_FOR_EFFICIENCY * draw_count:
            sizes = self._analysis.summary()["ess"].to_numpy()
        else:
            sizes = mean_ess(np.array([draws for _, draws in scalars(posterior, map(str, posterior))], float))
        return float(np.nan_to_num(np.mean(sizes) / draw_count, nan=1.0))
