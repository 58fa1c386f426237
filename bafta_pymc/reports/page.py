"""A fit as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bafta_pymc.reports import text
from bafta_pymc.reports.overview import HIGH_PARETO_K, Overview
from bafta_pymc.sampling.diagnostics import Standard

_MOST_ROWS = 300
_CAPTIONS = {
    "fertility": "The fitted curve over the observed rates. Larger points rest on more data.",
    "realised": "Offspring per unit time: the curve times how often parents give birth.",
    "predictive": "The data against replicates from the fitted model. Points far outside the bars show a misfit.",
    "ageing": "The change within individuals, and the mean of those who are left at each age.",
    "parts": "The chance of breeding, and the litter of those who bred.",
    "survival": "The fitted law against the data's own estimate of survival.",
    "hazard": "The death rate by age. Under Gompertz's law it is a straight line on this scale.",
    "ages": "The estimated ages of parents whose age was unknown.",
    "shrinkage": "Each individual's own ratio, and its estimate after learning from the others.",
    "new_individual": "How rates vary among individuals; the band is the uncertainty about that.",
    "expected": "The expected burden by age.",
    "years": "Each year's departure from the typical rate.",
    "prevalence": "Estimates and forecasts, with the sources' direct estimates.",
    "effects": "The main effects.",
    "traces": "The draws in order. Chains that mix well overlap like even fur.",
    "density": "Each parameter's posterior.",
}


def page(
    fit: Overview, tables: Mapping[str, pd.DataFrame], pictures: Mapping[str, bytes], comparison: pd.DataFrame | None
) -> str:
    """`pictures` holds each plot as PNG."""
    return _template("page.html").render(
        title=text.heading(fit)["Model"],
        fit=fit,
        heading=text.heading(fit),
        formula=_formula(fit.formula),
        summary=_cells(text.coefficients(fit).rename_axis("Parameter")),
        tables={name.replace("_", " ").capitalize(): _cells(table) for name, table in tables.items()},
        figures=[(_CAPTIONS.get(kind, kind.capitalize()), _data_uri(image)) for kind, image in pictures.items()],
        diagnostics=_diagnostics(fit),
        criteria=text.model_fit(fit),
        comparison=None if comparison is None else _cells(comparison.rename_axis("Model")),
        methods=_methods(fit),
    )


class Section(NamedTuple):
    heading: str
    lines: Sequence[str]
    tables: Mapping[str, pd.DataFrame]
    # Each as PNG, by its caption.
    pictures: Mapping[str, bytes]


def page_of_sections(title: str, doubts: Sequence[str], sections: Sequence[Section]) -> str:
    """For results that rest on several fits."""
    shown = [
        (heading, lines, {n: _cells(t) for n, t in tables.items()}, [(c, _data_uri(p)) for c, p in pictures.items()])
        for heading, lines, tables, pictures in sections
    ]
    return _template("sections.html").render(title=title, doubts=doubts, sections=shown)


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    parts = (files(__package__).joinpath(each).read_text(encoding="utf-8") for each in ("frame.html", name))
    return environment.from_string("".join(parts))


def _data_uri(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _formula(latex: str) -> str:
    figure = Figure()
    buffer = io.BytesIO()
    figure.text(0, 0, f"${latex}$", fontsize=12)
    try:
        figure.savefig(buffer, format="png", dpi=200, bbox_inches="tight", pad_inches=0.05)
    except ValueError:  # no formula, or a user's that matplotlib cannot set
        return ""
    return _data_uri(buffer.getvalue()) if latex else ""


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    def shown_as(value: Any) -> str:
        return ("" if np.isnan(value) else text.number(value)) if isinstance(value, float) else str(value)

    shown = table.head(_MOST_ROWS)
    shown = shown.reset_index(allow_duplicates=True) if any(table.index.names) else shown
    rows = [list(map(shown_as, row)) for row in shown.itertuples(index=False)]
    return {"header": list(shown.columns), "rows": rows, "omitted": len(table) - len(shown)}


def _diagnostics(fit: Overview) -> list[str]:
    summary = fit.summary
    shaky = 0 if fit.criteria is None else int(fit.criteria["n_high_k"])
    draws = fit.settings["chains"] * fit.settings["draws"]
    lines = [
        f"R-hat compares the chains, and is 1 when they agree. The largest is {summary['rhat'].max():.3f}; "
        f"up to {Standard.most_rhat} is fine.",
        f"The draws are worth at least {summary['ess'].min():,.0f} independent ones; {Standard.least_ess} are enough.",
        f"The sampler went astray (diverged) in {fit.divergences:,} of {draws:,} draws; "
        "one in a thousand is tolerable.",
    ]
    if shaky:
        lines.append(
            f"{shaky:,} observation(s) sway the fit strongly (Pareto k above {HIGH_PARETO_K}), so LOO is too "
            "hopeful about them."
        )
    return lines


def _methods(fit: Overview) -> str:
    run, summary, versions = fit.settings, fit.summary, fit.versions
    return (
        f"{fit.methods} The priors were as listed above. "
        f"We fitted the model with bafta-pymc {versions['bafta-pymc']} on PyMC "
        f"{versions['pymc']}, by {run['sampler']} sampling with {run['chains']} chains of {run['draws']:,} "
        f"draws after {run['tune']:,} "
        f"tuning iterations. The largest rank-normalised R-hat was {summary['rhat'].max():.3f}, the least bulk "
        "effective sample size "
        f"{summary['ess'].min():,.0f}, and there were {fit.divergences:,} divergent transitions"
        f"{', so the chains had NOT converged' if fit.problems else ''}. "
        "We report posterior means and central 95% credible intervals."
    )
