"""Draws of models that share no parameter, as the draws of their product."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from bafta_pymc.blocks.priors_used import PriorsUsed
from bafta_pymc.sampling.records import Draws

# The statistics that add up over the parts. The others are the first part's.
_TOTALS = ("diverging", "lp", "log_prior", "energy", "n_steps")


def joined(parts: Mapping[str, Draws], own_dims: tuple[str, ...]) -> Draws:
    """Each part's variables, and its `own_dims`, get its key as their prefix."""

    def merged(group: str) -> xr.Dataset | None:
        groups = {prefix: getattr(part, group) for prefix, part in parts.items()}
        if any(each is None for each in groups.values()):
            return None
        named = [
            each.rename({name: prefix + name for name in [*each, *(dim for dim in own_dims if dim in each.dims)]})
            for prefix, each in groups.items()
        ]
        return xr.merge(named, join="exact", compat="equals")

    def remarks(kind: str) -> list[str]:
        return [
            f"Among the parameters named {prefix}: {remark}" if prefix else remark
            for prefix, part in parts.items()
            for remark in getattr(part, kind)
        ]

    first, *others = parts.values()
    statistics = first.sample_stats.copy()
    posterior = merged("posterior")
    for name in set(_TOTALS) & set(statistics):
        statistics[name] = sum((part.sample_stats[name] for part in others), statistics[name])
    assert posterior is not None
    summaries = [part.summary.add_prefix(prefix, axis=0) for prefix, part in parts.items() if part.summary is not None]
    return Draws(
        posterior,
        statistics,
        merged("mode"),
        pd.concat(summaries),
        remarks("notes"),
        remarks("problems"),
        {name: max(part.record[name] for part in parts.values()) for name in first.record}
        | {"seconds": sum(part.record["seconds"] for part in parts.values())},
        [prefix + name for prefix, part in parts.items() for name in part.parameters],
        merged("log_prior"),
        priors=PriorsUsed({prefix + n: use for prefix, part in parts.items() for n, use in part.priors.uses.items()}),
    )
