"""Which of a model's effects belong to one observation alone, as its graph and its log-likelihood show."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy import stats

from bafta_pymc.blocks.effects import Series
from bafta_pymc.blocks.numeric import Arrays, Tensor, in_pieces
from bafta_pymc.results.group_effects import integrated_in_units, joined_by_element, owned_by_units
from bafta_pymc.results.own_effects import (
    SCALES,
    Evaluate,
    OwnEffect,
    alone,
    integrated,
    is_near_a_cliff,
    suits_the_quick_rule,
)
from bafta_pymc.results.quadrature import Density
from bafta_pymc.results.reader import Reader

# With fewer elements than this, a vector is more likely to be coefficients than effects.
_FEWEST = 3
_ENTRIES_AT_ONCE = 5_000_000
# Values just beyond the range of each transform.
_OUTSIDE = {"log": [-1e-6], "logodds": [-1e-6, 1 + 1e-6]}


def terms_of(
    reader: Reader, name: str, draws: Arrays, whole: Arrays | None = None, unit_of_term: np.ndarray | None = None
) -> tuple[Evaluate, bool]:
    """The flat log-likelihood of an observed variable with such effects integrated out, and whether it has any.

    If the draws are a refit's, `whole` has those of the fit of all the rows. They show better which effects a
    row depends on, since a left-out row's own may have strayed to where the row no longer feels it.
    With `unit_of_term`, each unit's terms count as one observation. A term that is in no unit has -1.
    """

    def evaluate(some: Arrays, terms: np.ndarray | slice) -> np.ndarray:
        values = reader.log_likelihood(name, some)
        return values.reshape(len(values), -1)[:, terms]

    one = {each: values[:1] for each, values in (whole or draws).items()}
    effects = []
    for rv in _candidates(reader, name, one):
        is_series = _is_series(rv)
        elements = _elements(evaluate, one, rv.name)
        owned = alone(elements) if unit_of_term is None else owned_by_units(elements, unit_of_term, is_series)
        prior = functools.partial(_given_neighbours if is_series else _own_prior, reader, rv)
        transform = _transform_of(reader, rv)
        effect = OwnEffect(rv.name, owned, prior, transform if transform in SCALES else None)
        if (owned >= 0).any() and not is_near_a_cliff(*(joined := joined_by_element(effect, evaluate)), draws):
            is_normal = is_series or isinstance(rv.owner.op, pm.Normal.rv_type)
            effects.append(replace(effect, is_nearly_normal=is_normal and suits_the_quick_rule(*joined, draws)))
    if unit_of_term is None:
        return integrated(evaluate, effects), bool(effects)
    return integrated_in_units(evaluate, effects, unit_of_term), bool(effects)


def _candidates(reader: Reader, name: str, one: Arrays) -> Iterator[Tensor]:
    """The vectors of effects that reach this observed variable and nothing else, and whose priors can be integrated."""
    model = reader.model
    others = [rv for rv in (*model.basic_RVs, *model.potentials) if rv.name != name]
    above = set(model.free_RVs).intersection(ancestors([model[name]], blockers=others))
    for rv in sorted(above, key=lambda each: each.name):
        is_elsewhere = any(rv in ancestors(other.owner.inputs) for other in others if other.owner)
        transform = _transform_of(reader, rv)
        if one[rv.name].size < _FEWEST or is_elsewhere or transform not in ("scores", *SCALES):
            continue
        if transform in _OUTSIDE and _has_mass_at(reader, rv, one, _OUTSIDE[transform]):
            continue  # its transform cuts its prior short, which then does not add up to 1
        if rv.dtype.startswith("float") and (_is_series(rv) or rv.owner.op.ndim_supp == 0):
            yield rv


def _is_series(rv: Tensor) -> bool:
    return isinstance(rv.owner.op, type(Series.rv_op))


def _transform_of(reader: Reader, rv: Tensor) -> str | None:
    return getattr(reader.model.rvs_to_transforms[rv], "name", None)


def _has_mass_at(reader: Reader, rv: Tensor, one: Arrays, values: list[float]) -> bool:
    moved = ({**one, rv.name: np.full_like(one[rv.name], value)} for value in values)
    return any(np.isfinite(reader.log_prior(rv.name, each)).any() for each in moved)


def _elements(evaluate: Evaluate, one: Arrays, name: str) -> np.ndarray:
    """Each term's one element of a variable, or all -1 if any has several. Each probe shows a bit of its place."""
    values = one[name]
    places = np.arange(values.size).reshape(values.shape[1:])
    bits = np.array([places >> bit & 1 for bit in range(int(values.size - 1).bit_length())])
    probes = np.concatenate([0 * bits[:1], bits, 1 - bits]) * (0.01 + 0.001 * np.cos(places))
    draws = {each: np.repeat(drawn, len(probes), axis=0) for each, drawn in one.items()}
    terms = evaluate(draws | {name: values + probes}, slice(None))  # type: ignore[arg-type]
    is_set, is_clear = np.split(terms[1:] != terms[0], 2)
    if (is_set & is_clear).any():
        return np.full(terms.shape[1], -1)
    return np.where((is_set | is_clear).all(axis=0), 2 ** np.arange(len(bits)) @ is_set, -1)


def _own_prior(reader: Reader, rv: Tensor, draws: Arrays, places: np.ndarray) -> Density:
    moved = np.array(draws[rv.name], order="C")

    def density(values: np.ndarray) -> np.ndarray:
        moved.reshape(len(moved), -1)[:, places] = values
        return reader.log_prior(rv.name, {**draws, rv.name: moved}).reshape(len(moved), -1)[:, places]

    return density


def _given_neighbours(reader: Reader, rv: Tensor, draws: Arrays, places: np.ndarray) -> Density:
    means, sds = [], []
    for part in in_pieces(draws, _ENTRIES_AT_ONCE // draws[rv.name].shape[-1] ** 2):
        values = part[rv.name]
        [root] = reader.parameters(rv.name, part)
        inverse = np.linalg.inv(root.reshape(len(values), -1, *root.shape[-2:]))
        precision = inverse.swapaxes(-1, -2) @ inverse
        series = values.reshape(len(values), -1, values.shape[-1])
        diagonal = np.diagonal(precision, axis1=-1, axis2=-2) + 0 * series
        means.append((series - (precision @ series[..., None])[..., 0] / diagonal).reshape(len(values), -1)[:, places])
        sds.append(diagonal.reshape(len(values), -1)[:, places] ** -0.5)
    return functools.partial(stats.norm.logpdf, loc=np.concatenate(means), scale=np.concatenate(sds))
