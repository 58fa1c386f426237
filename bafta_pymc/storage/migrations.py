"""Bring a fit that an earlier release saved up to the present format."""

from __future__ import annotations

from dataclasses import replace

from bafta_pymc.storage.netcdf import FORMAT_VERSION, Saved


def migrated(saved: Saved) -> Saved:
    while saved.version < FORMAT_VERSION:
        saved = replace(_STEPS[saved.version](saved), version=saved.version + 1)
    return saved


def _from_format_1(saved: Saved) -> Saved:
    """It kept a user's priors in words alone, and the log prior only as a total."""
    about = dict(saved.description)
    about["given_priors"] = {} if about.pop("default_priors") else None
    if about["family"] == "vital_rates":  # these were the defaults
        about["options"] = about["options"] | {"clark": True}
    log_prior = saved.groups["sample_stats"][["log_prior"]].rename(log_prior="total")
    return replace(saved, description=about, groups=saved.groups | {"log_prior": log_prior})


def _from_format_2(saved: Saved) -> Saved:
    """It did not keep the roles of the user's columns."""
    return replace(saved, description=saved.description | {"columns": {}})


_STEPS = {1: _from_format_1, 2: _from_format_2}
