"""The manual's gallery of models. Everything in it comes from the code, and from a short fit of an example."""

import inspect
import warnings

import graphviz

import bafta_pymc as bp
from bafta_pymc.reports.plots import png

# For each: its page, and the family, example, options and plot of its picture.
MODELS = {
    "Fertility by age": ("fertility", "fertility", "aggregated", {"curve": "gamma"}, "fertility"),
    "Individuals by season": ("fertility", "fertility", "individual", {"frailty": True}, "predictive"),
    "Birth histories": ("fertility", "fertility", "births", {"gestation": 1}, "realised"),
    "A hurdle": ("ageing", "fertility", "ewes", {"likelihood": "hurdle", "curve": "quadratic"}, "parts"),
    "Survival": ("survival", "survival", "lifespans", {}, "survival"),
    "Vital rates": ("vital-rates", "vital_rates", "vital_rates", {}, "shrinkage"),
    "Tick burdens": ("ticks", "ticks", "ticks", {"covariates": ["humidity"]}, "expected"),
    "Prevalence": ("prevalence", "prevalence", "survey", {"terms": ["age", "year"]}, "prevalence"),
    "Rates": (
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
    for title, (page, family, example, options, plot) in MODELS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = getattr(bp, family).fit(bp.datasets.example(example), **options, draws=250, chains=2, seed=1)
        factory = fit.factory
        name, (summary, _, equations) = f"gallery/{factory.__name__}", inspect.getdoc(factory).partition("\n\n")
        files[f"{name}.png"] = png(fit.plot(plot), dpi=90)
        try:
            files[f"{name}.svg"], graph = fit.graph().pipe(format="svg"), f"![The model's graph]({name}.svg)"
        except (graphviz.ExecutableNotFound, graphviz.CalledProcessError):
            graph = f"```text\n{fit.graph()}\n```"
        text += (
            f"\n## {title}\n\n{summary} [More]({page}.md).\n\n```text\n{equations}\n```\n\n"
            f"![A fit of the example {example}]({name}.png)\n\n{graph}\n\n```python\n{fit.code()}```\n"
        )
    return files | {"gallery.md": text}
