"""A fit as printed text, and as a notebook's table."""

from __future__ import annotations

import html
import math
import textwrap

import pandas as pd

from bafta_pymc.reports.overview import HIGH_PARETO_K, Overview

_MOST_ROWS = 40


def number(value: float) -> str:
    """Four significant digits, without an exponent for ordinary large values; or three of a small distance from 1."""
    if 1e-9 < 1 - value < 0.01:
        return f"{value:.{2 - math.floor(math.log10(1 - value))}f}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def heading(fit: Overview) -> dict[str, str]:
    run = fit.settings
    thinned = f", one in {run['thinning']} kept" if run["thinning"] > 1 else ""
    return dict(fit.description) | {
        "Sampler": (
            f"{run['sampler']}, {run['chains']} chains of {run['draws']:,} draws after {run['tune']:,} to tune{thinned}"
        ),
        "Seed": str(run["seed"]),
        "Computing time": f"{run['seconds']:.1f} s",
    }


def coefficients(fit: Overview) -> pd.DataFrame:
    summary = fit.summary
    table = summary[["mean", "sd", "lower", "upper"]].map(number)
    table.columns = pd.Index(["Mean", "SD", "Lower", "Upper"])
    return table.assign(Neff=summary["ess"].map("{:.0f}".format), Rhat=summary["rhat"].map("{:.3f}".format))


def convergence(fit: Overview) -> list[str]:
    if not fit.problems:
        return [f"All parameter chains converged ({fit.divergences} divergences)."]
    return ["NOT CONVERGED: do not rely on these results.", *fit.problems]


def agreement(fit: Overview) -> list[str]:
    if fit.misfits:
        return ["MISFIT: the data contradict this model.", *fit.misfits]
    return [] if fit.misfits is None else ["The checks of the total, the spread and the patterns found no misfit."]


def model_fit(fit: Overview) -> dict[str, str]:
    if (c := fit.criteria) is None:
        return {}
    shaky = f"; Pareto k above {HIGH_PARETO_K} for {c['n_high_k']:.0f} observation(s)" if c["n_high_k"] else ""
    return {
        "LOO": f"elpd {c['elpd_loo']:.1f} (SE {c['se_loo']:.1f}), p {c['p_loo']:.1f}{shaky}",
        "WAIC": f"elpd {c['elpd_waic']:.1f} (SE {c['se_waic']:.1f}), p {c['p_waic']:.1f}",
        "DIC": f"{c['dic']:.1f}; by half the variance, {c['dic_half_variance']:.1f}",
        "Predictive loss": (
            f"D {number(c['predictive_loss'])} = G {number(c['goodness_of_fit'])} + P {number(c['penalty'])}"
        ),
    }


def as_text(fit: Overview) -> str:
    def pairs(items: dict[str, str]) -> str:
        return "\n".join(f"{name:<16}: {value}" for name, value in items.items())

    def wrapped(lines: list[str]) -> str:
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)

    sections = {
        "Call": pairs(heading(fit)),
        "Coefficients": coefficients(fit).to_string(max_rows=_MOST_ROWS),
        "Convergence": wrapped(convergence(fit)),
        "Predictive checks": wrapped(agreement(fit)),
        "Model fit": pairs(model_fit(fit)),
        "Notes": wrapped([f"- {note}" for note in fit.notes]),
    }
    return "\n\n".join(f"{title}:\n{body}" for title, body in sections.items() if body)


def as_html(fit: Overview) -> str:
    def pairs(items: dict[str, str]) -> str:
        lines = (f"<b>{html.escape(name)}:</b> {html.escape(value)}" for name, value in items.items())
        return f"<p>{'<br>'.join(lines)}</p>"

    def bullets(lines: list[str]) -> str:
        return f"<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>"

    # The notes were shown when the fit was made, so here they are folded away.
    notes = f"<details><summary>{len(fit.notes)} note(s)</summary>{bullets(fit.notes)}</details>" * bool(fit.notes)
    table = coefficients(fit).to_html(max_rows=_MOST_ROWS)
    body = f"{pairs(heading(fit))}{table}{pairs(model_fit(fit))}{bullets([*convergence(fit), *agreement(fit)])}{notes}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
