"""Childhood obesity in Thailand, from Bryant and others 2022 (doi:10.1371/journal.pone.0262047).

python models/thai_obesity.py --model 3 [--save FILE]   one of the paper's five models
python models/thai_obesity.py --who                     the WHO model, which yields the trend priors
python models/thai_obesity.py --figures DIR             Figures 1, 2, 3, 5 and 7
python models/thai_obesity.py --sensitivity DIR         the sixteen fits of Figure 6
python models/thai_obesity.py --supplement DIR          boys, rural areas, and a fit with no bias by age
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import thai_figures

import bafta_pymc as bp
from bafta_pymc import prevalence as pv

NATIONAL = ["age", "sex", "year"]
TIME_TERMS = ["year", "age:year", "sex:year"]
# For each model: its kind of data, and the multiplier of its WHO priors (None for weak priors).
MODELS = {1: ("survey", None), 2: ("national", None), 3: ("national", 2), 4: ("regional", 2), 5: ("revised", 2)}
PAPER = {
    1: {"year_tau_delta": "(0.004, 0.563)"},
    2: {"year_tau_delta": "(0.001, 0.063)"},
    3: {"sigma": "0.013", "schools_noise_sd": "0.010"},
    4: {"sigma": "0.132", "schools_noise_sd": "0.023"},
    5: {"sigma": "0.073", "schools_noise_sd": "0.105"},
}


def population() -> pd.DataFrame:
    return bp.datasets.published("thai_population").query("year <= 2030")


def schools(national: bool = False) -> pd.DataFrame:
    """The schools' prevalence times the population."""
    rows = bp.datasets.published("thai_schools").merge(population()).query("count > 0")
    rows["prevalence"] = rows["obese"] / rows["all"]
    rows["estimate"] = rows["prevalence"] * rows["count"]
    return rows.groupby(NATIONAL, sort=False, as_index=False)[["estimate", "count"]].sum() if national else rows


def authors_scales() -> dict[str, float]:
    values = bp.datasets.published("thai_trend_priors").set_index("parameter")["value"]
    return {
        "tau_beta": values["error"],
        "tau_alpha": values["level"],
        "tau_delta": values["trend"],
        "a": values["shape1"],
        "b": values["shape2"],
    }


def published_trend(multiplier: float | None) -> pv.Trend:
    """The trend prior from the authors' fit of the WHO model."""
    if multiplier is None:
        return pv.Trend()
    scales = authors_scales()
    a, b = scales.pop("a"), scales.pop("b")
    mean = 1 - b / a  # their second shape is (1 - m) a, where moments give a (1 - m) / m
    total = (a / mean + 1) / multiplier - 1
    return pv.Trend(
        **{name: multiplier * scale for name, scale in scales.items()}, damping=(mean * total, (1 - mean) * total)
    )


def specification(kind: str, trend: pv.Trend, bias: tuple[str, ...] = ("age",)) -> dict:
    """The arguments of `bp.prevalence.fit`."""
    nhes, regional = bp.datasets.published("thai_nhes"), kind in ("regional", "revised")
    terms = dict.fromkeys(["age", "sex", "age:sex"], pv.Fixed()) | dict.fromkeys(TIME_TERMS, trend)
    if kind == "survey":
        sources = {"nhes": pv.Binomial(nhes, successes="obese_eff", trials="all_eff")}
    else:
        noise = pv.ScaledInvChi2(30, 0.015) if kind == "revised" else 1.0
        sources = {
            "nhes": pv.Normal(nhes, estimate="pr_mean", sd="pr_sd"),
            "hdtc": pv.Normal(bp.datasets.published("thai_hdtc"), estimate="mean", sd="se"),
            "schools": pv.LogNormal(
                schools(not regional), estimate="estimate", scale="count", bias=list(bias), noise=noise
            ),
        }
    if regional:
        terms |= dict.fromkeys(["region", "area"], pv.Exchangeable())
    dimensions = None if regional else NATIONAL
    return {
        "sources": sources,
        "population": population(),
        "dimensions": dimensions,
        "terms": terms,
        "sigma_scale": 0.1 if regional else 1.0,
    }


def fit_model(number: int, **sampling) -> pv.PrevalenceFit:
    kind, multiplier = MODELS[number]
    return pv.fit(**specification(kind, published_trend(multiplier)), **sampling)


def fit_who(**sampling) -> pv.PrevalenceFit:
    rows = bp.datasets.published("who_obesity").query("year >= 1990 and sex != 'Both sexes'").dropna()
    counts = pv.counts_from_intervals(rows, estimate="estimate", lower="lower", upper="upper", by=["country"])
    terms = {"country": pv.Exchangeable(), "sex": pv.Fixed(), "country:sex": pv.Exchangeable(), "year": pv.Trend()}
    return pv.fit(counts, dimensions=["country", "sex", "year"], terms=terms, **sampling)


def sensitivity(**sampling) -> dict:
    priors = {"Weak prior": None, "WHO x 4": 4, "WHO x 2": 2, "WHO x 1": 1}
    results = {}
    for kind in dict.fromkeys(kind for kind, _ in MODELS.values()):
        for name, multiplier in priors.items():
            fit = pv.fit(**specification(kind, published_trend(multiplier)), **sampling)
            results[kind.capitalize(), name] = fit.estimates("year"), fit.converged
    return results


def schools_noise() -> float:
    return pv.least_squares_noise(
        schools(), estimate="prevalence", terms=["age:sex", "age:year", "sex:year", "region", "area"], linear="year"
    )


def beside_the_paper(number: int, fit: pv.PrevalenceFit) -> pd.DataFrame:
    shares = {"2.5%": 0.025, "5%": 0.05, "median": 0.5, "95%": 0.95, "97.5%": 0.975}
    posterior = fit.idata.posterior
    rows = {name: np.quantile(posterior[name], list(shares.values())) for name in PAPER[number]}
    return pd.DataFrame(rows, index=list(shares)).T.round(4).assign(paper=PAPER[number])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", type=int, choices=MODELS)
    parser.add_argument("--save", type=Path, metavar="FILE")
    parser.add_argument("--who", action="store_true")
    parser.add_argument("--figures", type=Path, metavar="DIR")
    parser.add_argument("--sensitivity", type=Path, metavar="DIR")
    parser.add_argument("--supplement", type=Path, metavar="DIR")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, default=1000)
    args = parser.parse_args()
    sampling = {"seed": args.seed, "draws": args.draws}
    if args.figures:
        thai_figures.save_main_figures({n: fit_model(n, **sampling) for n in MODELS}, schools(), args.figures)
    if args.sensitivity:
        thai_figures.save_sensitivity(sensitivity(**sampling), args.sensitivity)
    if args.supplement:
        without_bias = pv.fit(**specification("national", published_trend(2), bias=()), **sampling)
        thai_figures.save_supplement(
            {n: fit_model(n, **sampling) for n in (4, 5)}, without_bias, schools(), args.supplement
        )
    if args.figures or args.sensitivity or args.supplement:
        return
    if args.who:
        fit = fit_who(**sampling)
        ours, theirs = pv.trend_prior(fit), published_trend(1)
        names = ["tau_beta", "tau_alpha", "tau_delta", "damping"]
        comparison = pd.DataFrame(
            {
                who: [np.round(getattr(prior, n), 4) for n in names]
                for who, prior in {"ours": ours, "authors": theirs}.items()
            },
            names,
        )
    else:
        fit = fit_model(args.model or 3, **sampling)
        comparison = beside_the_paper(args.model or 3, fit)
    if args.save:
        fit.save(args.save)
    print(fit.summary().round(4), "\n".join(fit.problems) or "Converged.", comparison, sep="\n\n")
    if args.model == 5:
        print(f"\nLeast-squares variance of the schools' noise: {schools_noise():.4f} (paper: 0.016)")


if __name__ == "__main__":
    main()
