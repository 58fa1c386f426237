"""A fit as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bafta_pymc.reports import text as display
from bafta_pymc.reports.plots import png
from bafta_pymc.results.criteria import HIGH_PARETO_K, unreliable
from bafta_pymc.sampling.diagnostics import Standard

if TYPE_CHECKING:
    from bafta_pymc.results.fit import Fit

_MOST_ROWS = 300
_CAPTIONS = {
    "fertility": "The fitted curve over the observed rates. Larger points rest on more data.",
    "realised": "Offspring per unit time: the curve times how often parents give birth.",
    "predictive": "The data against replicates from the fitted model. Points far outside the bars show a misfit.",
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


def figures(fit: Fit) -> dict[str, bytes]:
    """Every plot of the posterior, as PNG."""
    return {kind: png(fit.plot(kind)) for kind in fit.plots if kind != "prior"}


def page(
    fit: Fit,
    comparison: pd.DataFrame | None,
    pictures: Mapping[str, bytes] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> str:
    """`pictures` and `tables` spare a caller that has already made them."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    pictures, tables = pictures or figures(fit), tables or fit._result_tables()
    return template.render(
        fit=fit,
        heading=display.heading(fit),
        formula=_formula(fit._formula()),
        summary=_cells(display.coefficients(fit).rename_axis("Parameter")),
        tables={name.replace("_", " ").capitalize(): _cells(table) for name, table in tables.items()},
        figures=[(_CAPTIONS.get(kind, kind.capitalize()), _data_uri(image)) for kind, image in pictures.items()],
        diagnostics=_diagnostics(fit),
        criteria=display.model_fit(fit),
        comparison=None if comparison is None else _cells(comparison.rename_axis("Model")),
        methods=_methods(fit),
    )


def _data_uri(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _formula(latex: str) -> str:
    figure, buffer = Figure(), io.BytesIO()
    figure.text(0, 0, f"${latex}$", fontsize=12)
    try:
        figure.savefig(buffer, format="png", dpi=200, bbox_inches="tight", pad_inches=0.05)
    except ValueError:  # no formula, or a user's that matplotlib cannot set
        return ""
    return _data_uri(buffer.getvalue()) if latex else ""


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    def text(value: Any) -> str:
        return ("" if np.isnan(value) else display.number(value)) if isinstance(value, float) else str(value)

    shown = table.head(_MOST_ROWS)
    shown = shown.reset_index(allow_duplicates=True) if any(table.index.names) else shown
    rows = [list(map(text, row)) for row in shown.itertuples(index=False)]
    return {"header": list(shown.columns), "rows": rows, "omitted": len(table) - len(shown)}


def _diagnostics(fit: Fit) -> list[str]:
    summary, shaky = fit.summary(), len(unreliable(fit.pointwise()))
    lines = [
        f"R-hat compares the chains, and is 1 when they agree. The largest is {summary['rhat'].max():.3f}; "
        f"up to {Standard.most_rhat} is fine.",
        f"The draws are worth at least {summary['ess'].min():,.0f} independent ones; {Standard.least_ess} are enough.",
        f"The sampler went astray (diverged) in {fit.divergences:,} of {fit._draw_count:,} draws; "
        "one in a thousand is tolerable.",
    ]
    if shaky:
        lines.append(
            f"{shaky:,} observation(s) sway the fit strongly (Pareto k above {HIGH_PARETO_K}), so LOO is too "
            "hopeful about them."
        )
    return lines


def _methods(fit: Fit) -> str:
    run, summary, versions = fit.settings, fit.summary(), fit.versions
    return (
        f"{fit._methods()} The priors were as listed above. "
        f"We fitted the model with bafta-pymc {versions['bafta-pymc']} on PyMC "
        f"{versions['pymc']}, by {run['sampler']} sampling with {run['chains']} chains of {run['draws']:,} "
        f"draws after {run['tune']:,} "
        f"tuning iterations. The largest rank-normalised R-hat was {summary['rhat'].max():.3f}, the least bulk "
        "effective sample size "
        f"{summary['ess'].min():,.0f}, and there were {fit.divergences:,} divergent transitions"
        f"{'' if fit.converged else ', so the chains had NOT converged'}. "
        "We report posterior means and central 95% credible intervals."
    )
