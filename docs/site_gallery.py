"""The manual's gallery of models. Everything in it comes from the code, and from a short fit of an example."""

import inspect
import warnings

import graphviz

import bafta_pymc as bp
from bafta_pymc.fertility.kinds.aggregated.model import aggregated_model
from bafta_pymc.fertility.kinds.histories.model import birth_history_model
from bafta_pymc.fertility.kinds.hurdle.model import hurdle_model
from bafta_pymc.fertility.kinds.seasons.model import seasons_model
from bafta_pymc.incidence.factory import incidence_model
from bafta_pymc.prevalence.factory import prevalence_model
from bafta_pymc.reports.plots import png
from bafta_pymc.survival.factory import survival_model
from bafta_pymc.ticks.factory import ticks_model
from bafta_pymc.vital_rates.factory import varying_model

# For each: its factory, its page, and the family, example, options and plot of its picture.
MODELS = {
    "Fertility by age": (aggregated_model, "fertility", "fertility", "aggregated", {"curve": "gamma"}, "fertility"),
    "Individuals by season": (seasons_model, "fertility", "fertility", "individual", {"frailty": True}, "predictive"),
    "Birth histories": (birth_history_model, "fertility", "fertility", "births", {"gestation": 1}, "realised"),
    "A hurdle": (hurdle_model, "ageing", "fertility", "ewes", {"likelihood": "hurdle", "curve": "quadratic"}, "parts"),
    "Survival": (survival_model, "survival", "survival", "lifespans", {}, "survival"),
    "Vital rates": (varying_model, "vital-rates", "vital_rates", "vital_rates", {}, "shrinkage"),
    "Tick burdens": (ticks_model, "ticks", "ticks", "ticks", {"covariates": ["humidity"]}, "expected"),
    "Prevalence": (prevalence_model, "prevalence", "prevalence", "survey", {"terms": ["age", "year"]}, "prevalence"),
    "Rates": (
        incidence_model,
        "incidence",
        "incidence",
        "deaths",
        {"terms": ["age", "district"], "covariates": ["deprivation"]},
        "areas",
    ),
}


def pages() -> dict[str, str | bytes]:
    """By their paths in the site."""
    files: dict[str, str | bytes] = {}
    text = "# Gallery of models\n\nEach model's *factory* is the function that builds it. Copy one and change a line.\n"
    for title, (factory, page, family, example, options, plot) in MODELS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = getattr(bp, family).fit(bp.datasets.example(example), **options, draws=250, chains=2, seed=1)
        name, (summary, _, equations) = f"gallery/{factory.__name__}", inspect.getdoc(factory).partition("\n\n")
        files[f"{name}.png"] = png(fit.plot(plot), dpi=90)
        try:
            files[f"{name}.svg"], graph = fit.graph().pipe(format="svg"), f"![The model's graph]({name}.svg)"
        except (graphviz.ExecutableNotFound, graphviz.CalledProcessError):
            graph = f"```text\n{fit.graph()}\n```"
        text += (
            f"\n## {title}\n\n{summary} [More]({page}.md).\n\n```text\n{equations}\n```\n\n"
            f"![A fit of the example {example}]({name}.png)\n\n{graph}\n\n```python\n{inspect.getsource(factory)}```\n"
        )
    return files | {"gallery.md": text}
