"""From a user's table and options to checked fertility data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.catalogue.likelihood import Formulas, Likelihood
from bafta_pymc.fertility.catalogue.likelihoods import find_likelihood, likelihoods
from bafta_pymc.fertility.catalogue.scale import reference_points
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec, Kind, KindOptions, centres, exposures
from bafta_pymc.fertility.kinds import KINDS, detect, kind_of, lives, parents
from bafta_pymc.fertility.sources import Needs, as_table, one_offspring_each
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling import terms
from bafta_pymc.modelling.formulas import Term
from bafta_pymc.modelling.groups import read_groups
from bafta_pymc.records.columns import INDIVIDUALS
from bafta_pymc.records.records import Records, lives_of
from bafta_pymc.tables import limits
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.roles import Roles
from bafta_pymc.tables.columns.spare import Others
from bafta_pymc.tables.columns.totals import drop_marked_totals, drop_totals, drop_totals_of_animals
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.reading import Source, expected_titles, open_matched, open_table
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.ages import leave_out_unstated

COLUMNS = {
    "Age": ("ages", "age group", "age class", "age label", "mother age", "age of mother", "maternal age"),
    "nParents": ("parents", "exposure", "females", "nFemales", "women", "mothers", "nMothers", "person years"),
    "nOffspring": ("offspring", "births", "nBirths", "live births", "young", "eggs", "litter size"),
    "Fertility": ("asfr", "fertility rate"),
    "ageWidth": ("width", "age interval"),
    "indID": ("id", "individual", "individual id", "mother id", "parent id", "female id", "animal id"),
    "obsProp": (),
    "IBI": ("interbirth interval", "birth interval"),
    "First": ("first birth",),
    "MinAge": (),
    "MaxAge": (),
    "LastAge": ("age last seen", "age at last observation", "censoring age"),
}
# Names that are taken only in aggregated data, and only if no column has a plainer one.
_LOOSE_NAMES = {
    "nParents": (
        "number of women",
        "number of females",
        "woman years",
        "women years",
        "female years",
        "female population",
        "population",
        "pop",
    ),
    "Fertility": ("births per woman", "age specific fertility rate", "birth rate", "rate", "mx", "fx", "fecundity"),
    "Age": ("x",),
}


def prepare(
    source: Source | Records,
    *,
    data_type: str | None = None,
    likelihood: str | Likelihood | None = None,
    link: str | None = None,
    trials: str | None = None,
    breaks: float | Sequence[float] | None = None,
    min_age: float | None = None,
    origin: float | None = None,
    gestation: float | None = None,
    frailty: bool | str | None = None,
    random_slope: bool = False,
    selective: str | Sequence[str] | None = None,
    terminal: bool = False,
    alive: str | None = None,
    age_prior_sd: float | None = None,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: str | Sequence[str] | None = None,
    timing: str | Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> FertilityData:
    """Check a table against the options of `bp.fertility.fit`."""
    grouping = cov.as_list(group)
    random = cov.as_list(random_effects)
    derived = lives.derived_names(selective, terminal)
    named = [*grouping, *random, *cov.as_list(covariates), *cov.as_list(timing)]
    expected = [*expected_titles(COLUMNS | INDIVIDUALS, columns), *map(str, named)]
    opened = source if isinstance(source, Records) else open_table(source, expected, sheet=sheet)
    titles = (lives_of(opened).covariates if isinstance(opened, Records) else opened.frame).columns
    level, stretch = (terms.read_terms(given, titles, has_age=True) for given in (covariates, timing))
    extras = cov.as_list([*grouping, *terms.columns_in([*level, *stretch], has_age=True), *random, *derived])
    data_type = data_type and choose("data type", data_type, KINDS)
    by_parent = bool(frailty or random_slope or derived or "indID" in extras) or _is_for_individuals(likelihood)
    needs = Needs(data_type, extras, bool(level or stretch or random), by_parent, min_age)
    table = as_table(opened, needs, columns, {simplified(name) for name in ("Age", *COLUMNS["Age"])})
    reserved = [name for name in (*extras, trials, alive) if name and name not in derived]
    table = open_matched(table, COLUMNS, columns if table is opened else None, None, reserved)
    own_titles = list(table.origin or table.frame.columns)
    if data_type in (None, "indivExtended"):
        one_offspring_each(table, [table.column(name) for name in reserved], data_type is not None)
    _check_own_age(table, [*level, *stretch])
    data_type = data_type or detect(table)
    formulas = _likelihood(likelihood, link, trials, data_type)
    kind = kind_of(data_type, formulas)
    is_aggregated = "indID" not in table or data_type == "aggregated"
    options = KindOptions(formulas, min_age, gestation, frailty, age_prior_sd, random_slope)
    _check_options(kind, options, extras, derived)
    _find_rows_and_columns(table, extras, is_aggregated, pooling)
    lives.add_derived(table, derived, alive)
    if formulas and formulas.has_trials and not is_aggregated:
        parents.leave_out_empty_trials(table, trials)
    data = kind.check(kind, table, cov.read_columns(table, extras), options)
    rows = data.rows
    spec = data.spec
    data.notes = table.notes
    if spec.width:
        limits.check(
            table.place, "age intervals", spec.span / spec.width, limits.AGE_INTERVALS, "Check the greatest age."
        )
    _set_origin(spec, origin)
    _set_scale(data)
    spec.derived = derived
    (spec.group, spec.groups, spec.pooling) = read_groups(rows, grouping, pooling, table)
    _set_covariates(spec, rows, level, stretch, table)
    _set_effects(spec, rows, random, table)
    _set_breaks(spec, breaks, table)
    if "Weight" in table.frame and "Weight" not in extras and "Cohort" in table.frame:
        table.note(f"{table.place}: Weight was not used. To use sampling weights, fit the records themselves.")
    uses = {"group": grouping, "random effect": random}
    uses |= {"covariate": terms.columns_in(level, has_age=True), "timing": terms.columns_in(stretch)}
    data.roles = _roles(table, kind, own_titles, uses, derived)
    data.others = Others.of(table)
    return data


def _check_own_age(table: Table, effects: list[Term]) -> None:
    others = [title for title in table.titled("age") if title != table.found.get("Age")]
    if others and "Age" in table and terms.uses_age(effects):
        raise DataError(
            f'{table.place}: "age" among the covariates could be "{table.found["Age"]}", which the curve runs along, '
            f'or the column "{others[0]}". Rename that column.'
        )


def _roles(table: Table, kind: Kind, titles: list[str], uses: dict[str, list[str]], derived: list[str]) -> Roles:
    """A standard column that this kind of data does not read has no role, and nor has one that was worked out."""
    read = {"Age", "nOffspring", "nTrials", "Alive", "Died", *kind.columns, *["LastAge"] * bool(derived)}
    for name in table.found.keys() - read:
        table.unmatch(name)
    found = roles.account(table, uses, noted=False)
    found = {title: found.get(f"{title} as given", found[title]) for title in titles}
    roles.remark_on_unused(table, found)
    return found


def _is_for_individuals(likelihood: str | Likelihood | None) -> bool:
    if isinstance(likelihood, Likelihood):
        return "aggregated" not in likelihood.data_types
    return likelihood is not None and str(likelihood).lower() not in map(str.lower, likelihoods("aggregated"))


def _likelihood(
    likelihood: str | Likelihood | None, link: str | None, trials: str | None, data_type: str
) -> Formulas | None:
    """None leaves the choice to the kind of data."""
    formulas = find_likelihood(likelihood, data_type).with_link(link) if likelihood else None
    if formulas is None and link and choose("link", link, ("log", "logit")) != "log":
        raise DataError('link="logit" is for the odds of a success. Add likelihood="bernoulli" or "binomial".')
    if trials and data_type == "aggregated":
        raise DataError(f'trials is "{trials}", but in aggregated data the trials are nParents. Name it in columns=.')
    if trials and not (formulas and formulas.has_trials):
        raise DataError(f'trials is "{trials}", which only a binomial has. Add likelihood="binomial".')
    return formulas


def _find_rows_and_columns(table: Table, extras: list[str], is_aggregated: bool, pooling: str) -> None:
    """Remove totals, and find the columns of an aggregated table that go by looser names."""
    if not is_aggregated:
        drop_totals_of_animals(table, ["nOffspring"])
        return
    titles = [table.column(name) for name in extras]
    if "nOffspring" in table and table.header("nOffspring").is_rate:  # such as "births per 1,000 women"
        table.found.setdefault("Fertility", table.found["nOffspring"])
        table.unmatch("nOffspring")
    lacking = ["nParents"] * ("nParents" not in table) + ["Fertility"] * ("nOffspring" not in table)
    lacking += ["Age"] * ("Age" not in table)
    roles.match(table, {name: _LOOSE_NAMES[name] for name in lacking}, reserved=titles)
    if "Age" in table:
        drop_marked_totals(table)
        labels = [table.found["Age"], *titles]
        # Without pooling, the curve of a total stands apart from those of its parts.
        kept = titles if str(pooling).lower() == "none" else []
        numeric = [title for title in labels if table.is_numeric(title)]
        drop_totals(table, labels, ["nOffspring", "nParents"], ordered=numeric, kept=kept)
        leave_out_unstated(table, table.found["Age"])


def _check_options(kind: Kind, options: KindOptions, extras: list[str], derived: list[str]) -> None:
    for name, value in vars(options).items():
        if value is None or value is False or name == "likelihood" or (name == "frailty" and not value):
            continue
        if name not in kind.options:
            raise DataError(f"{name} is {value!r}, but it does not apply to {kind.name} data. Leave it out.")
        usable = isinstance(value, int | float | np.number | np.bool_) and 0 <= value < np.inf
        if (not usable and name != "frailty") or (name == "age_prior_sd" and value == 0):
            raise DataError(f"{name} is {value!r}, but it must be a {'positive' if usable else 'non-negative'} number.")
    if derived and "parent" not in kind.units:
        raise DataError(
            f"{derived[0]} follows from each parent's life, which {kind.name} data do not show. "
            "Give a row for each parent and age, or leave out selective and terminal."
        )
    if clash := [name for name in extras if name in COLUMNS and name != "indID"]:
        raise DataError(
            f"{clash[0]} is part of the model already. To use it again, copy it to a column of another name."
        )


def _set_origin(spec: FertilitySpec, origin: float | None) -> None:
    if origin is None:
        return
    if not (isinstance(origin, int | float | np.number) and 0 <= origin <= spec.origin):
        raise DataError(
            f'origin is {origin!r}, but it must be "estimated", or an age from 0 up to the first that is fitted, '
            f"{spec.origin:g}."
        )
    if spec.has_first_births and origin < spec.origin:
        raise DataError(
            "In birth histories the origin is also when first births become possible. Set it with min_age=."
        )
    spec.lead = spec.origin - float(origin)
    spec.origin = float(origin)
    spec.span = spec.span + spec.lead
    spec.first = spec.first + spec.lead


def _set_scale(data: FertilityData) -> None:
    rows, spec = data.rows, data.spec
    x = np.maximum(centres(rows, spec) - spec.origin, spec.first)
    exposure = exposures(rows)
    spec.link = data.likelihood.link
    spec.rate = data.likelihood.overall_curve(rows["nOffspring"].to_numpy(), exposure)
    spec.reference_x = reference_points(x, exposure).tolist()
    spec.mean_x = float(x.mean())


def _set_covariates(
    spec: FertilitySpec, rows: pd.DataFrame, level: list[Term], timing: list[Term], table: Table
) -> None:
    if terms.uses_age(timing):
        raise DataError("timing stretches the age axis, so it cannot hold age too. Give that term in covariates=.")
    if terms.uses_age(level) and spec.age_prior_sd is not None:
        raise DataError(
            f"{table.place}: an interaction with age needs known ages. Leave out MinAge and MaxAge, or use timing=."
        )
    level = [*level, *(term for term in terms.read_terms(spec.derived, ()) if term not in level)]
    ages = [name for name in terms.columns_in(level) if name not in terms.columns_in(level, has_age=True)]
    rows = rows.assign(**dict.fromkeys(["Age", *ages], centres(rows, spec)))
    spec.covariates, spec.timing = (terms.codings(rows, each, table.place) for each in (level, timing))
    for codings in (spec.covariates, spec.timing):
        cov.remark_on_collinearity(table, rows, codings)
    for coding in cov.leaves(spec.covariates):
        if coding["name"] == "terminal" and "terminal" in spec.derived:  # the curve is that of the other attempts
            coding |= {"mean": 0.0, "sd": 1.0}


def _set_effects(spec: FertilitySpec, rows: pd.DataFrame, random: list[str], table: Table) -> None:
    spec.random_effects = {name: cov.factor_levels(rows, name, table.place) for name in random}
    if "indID" in random and "u" in spec.parent_effects:
        raise DataError(
            'random_effects has indID, which is the same effect as frailty="normal". Leave one of them out.'
        )
    if clash := [name for name in random if name in spec.parent_effects]:
        raise DataError(f'The random effect "{clash[0]}" has the name of an effect of each parent. Rename the column.')
    if spec.parent_effects:
        spec.parents = parents.parents_of(rows)[1].tolist()
        remedy = "Fit a sample of them, or use frailty=True with Poisson or negative binomial counts."
        limits.check(table.place, "parents with a normal effect", len(spec.parents), limits.PARENT_EFFECTS, remedy)


def _set_breaks(spec: FertilitySpec, breaks: float | Sequence[float] | None, table: Table) -> None:
    ages = np.array([] if breaks is None else breaks, ndmin=1)
    first = spec.origin + spec.first
    last = spec.origin + spec.span
    if ages.dtype.kind not in "iuf" or ages.ndim > 1 or not (np.diff([first, *ages, last - spec.width / 2]) > 0).all():
        raise DataError(
            f"breaks is {breaks!r}, but it must be rising ages between {first:g} and {last - spec.width / 2:g}."
        )
    spec.breaks = ages.astype(float).tolist()
    if (
        spec.width
        and not spec.averaged
        and (edges := [age for age in spec.breaks if (age - spec.origin) % spec.width == 0])
    ):
        table.note(
            f"A break is an exact age, and the rows of Age {edges[0]:g} stand at {edges[0] + spec.width / 2:g}. "
            "To put the break on those rows, give that."
        )
