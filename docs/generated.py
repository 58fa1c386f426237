"""A MkDocs hook that writes the galleries of curves and models, the lessons, and the API page."""

import inspect
import io
import json

import numpy as np
import site_gallery
import site_lessons
from matplotlib.figure import Figure
from mkdocs.structure.files import File

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import over_draws
from bafta_pymc.fertility.catalogue.scale import Scale

SCALE = {"span": 20.0, "first": 0.5}
X = np.linspace(0.5, 20, 200)


def _from_scores(draw, scale, curve):
    data = vars(scale)
    values, _ = curve.complete(data, {name: draw["z"][place] for place, name in enumerate(curve.names)}, {})
    return curve.log_fertility(scale.reference_x, {**data, **values})


def picture(curve) -> bytes:
    scores = np.random.default_rng(1).standard_normal((13, len(curve.names)))
    scores[0] = scores[:, 0] = 0
    rates = np.exp(over_draws(_from_scores, {"z": scores}, Scale(**SCALE, rate=1.0, reference_x=X), curve))
    figure, buffer = Figure(figsize=(7.5, 2.8), layout="constrained"), io.BytesIO()
    ax = figure.subplots()
    ax.plot(X, rates[1:].T, color="#0072B2", alpha=0.3, lw=1)
    ax.plot(X, rates[0], color="black", lw=2)
    ax.set(title=f"$g(x)={curve.formula}$", xlabel="x", ylim=(0, 5))
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def on_config(config):
    next(part for part in config.nav if "The course" in part)["The course"] = ["course.md", *site_lessons.paths()]


def on_files(files, config):
    for path, content in (site_lessons.pages() | site_gallery.pages()).items():
        files.append(File.generated(config, path, content=content))
    for name, curve in bp.fertility.curves().items():
        files.append(File.generated(config, f"curves/{name}.png", content=picture(curve)))
    return files


def gallery() -> str:
    sections = []
    for name, curve in bp.fertility.curves().items():
        known = curve.medians(SCALE)
        rows = "".join(f"| {key} | {curve.parameters[key].in_words(known)} |\n" for key in curve.names[1:])
        image = f"![The {name} curve](curves/{name}.png)"
        sections.append(f"## {name}\n\n{image}\n\n| Parameter | Default prior |\n| --- | --- |\n{rows}")
    return "\n".join(sections)


def api(package=bp, called: str = "bp") -> str:
    members = {name: getattr(package, name) for name in package.__all__}
    text = f"## {called}\n\n"
    for name, member in members.items():
        if not inspect.ismodule(member):
            options = {"heading": f"{called}.{name}", "toc_label": name}
            inherited = ["fertility", "realised_fertility", "schedule", "quantities", "contrast"]
            inherited += [
                "estimates",
                "effects",
                "map",
                "replicates",
                "check",
                "backtest",
                "age_standardised",
                "exceedance",
            ]
            options |= {"inherited_members": inherited}
            text += f"::: {member.__module__}.{name}\n    options: {json.dumps(options)}\n\n"
    return text + "".join(api(member, f"bp.{name}") for name, member in members.items() if inspect.ismodule(member))


def on_page_markdown(markdown, **_):
    for mark, write in {"<!-- curves -->": gallery, "<!-- api -->": api}.items():
        markdown = markdown.replace(mark, write()) if mark in markdown else markdown
    return markdown
