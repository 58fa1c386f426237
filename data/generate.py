"""Write the simulated examples of this folder: python data/generate.py [FOLDER]."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bafta_pymc as bp

GAMMA = {"b0": 9.0, "b1": 3.0, "b2": 2.2}


def regions() -> pd.DataFrame:
    """Eight regions, from well studied to barely seen. Rainfall raises fertility."""
    rng, tables = np.random.default_rng(5), []
    for name, parents in zip("ABCDEFGH", (200, 120, 60, 40, 20, 10, 6, 4), strict=True):
        rainfall = round(rng.normal(600, 120))
        truth = {
            "b0": 0.8 * np.exp(0.002 * (rainfall - 600) + rng.normal(0, 0.1)),
            "b1": 0.03,
            "b2": rng.normal(6, 0.7),
        }
        table = bp.fertility.simulate(parameters=truth, parents=parents, seed=rng)
        tables.append(table.assign(region=name, rainfall=rainfall))
    return pd.concat(tables)


def ewes() -> pd.DataFrame:
    """Lambs by ewe and year. Short-lived ewes are poor breeders, years differ, and breeding declines after age 5."""
    rng, count = np.random.default_rng(9), 300
    born, last = rng.integers(1990, 2012, count), np.minimum(1 + rng.negative_binomial(4, 0.45, count), 13)
    ewe, step = np.nonzero(np.arange(13) < np.minimum(last, 2016 - born)[:, None])
    age, mass = step + 1, rng.normal(24, 2, count)[ewe] + rng.normal(0, 1, len(ewe))
    year, x = born[ewe] + age, age + 0.5 - 5
    log_odds = 1.6 + 0.5 * np.minimum(x, 0) - 0.35 * np.maximum(x, 0) + 0.25 * (last[ewe] - 7) + 0.15 * (mass - 24)
    log_odds += rng.normal(0, 0.6, count)[ewe] + rng.normal(0, 0.5, 40)[year - 1990]
    bred, twins = (rng.random(len(age)) < 1 / (1 + np.exp(-odds)) for odds in (log_odds, -1 - 0.06 * (x - 1) ** 2))
    columns = {"indID": ewe + 1, "Age": age, "nOffspring": bred * (1 + twins), "Year": year, "mass": mass.round(1)}
    return pd.DataFrame(
        columns | {"habitat": np.array(["hill", "shore"])[ewe % 2], "Alive": 1 * (born + last > 2016)[ewe]}
    )


def studbook() -> pd.DataFrame:
    """A pedigree of dated lives, closed at the end of 2024. Mortality is Siler's law, and fertility a bell at age 9."""
    rng, ages = np.random.default_rng(4), np.arange(0, 45, 0.01)
    hazard = np.cumsum(0.01 * (0.02 + np.exp(-0.7 - 1.5 * ages) + np.exp(-5 + 0.2 * ages)))
    waiting, rows = [(1980 - age, age, "") for age in rng.uniform(1, 8, 50)], []
    while waiting:
        born, entry, mother = waiting.pop(0)
        name, is_female = f"A{len(rows) + 1:03}", rng.random() < 0.5
        died = born + np.interp(np.interp(entry, ages, hazard) + rng.exponential(), hazard, ages)
        chances = np.sort(rng.uniform(0, 25, rng.poisson(0.33 * 25)))
        breeding = born + chances[(rng.random(len(chances)) < np.exp(-0.02 * (chances - 9) ** 2)) & (chances > 3)]
        waiting += [(time, 0, name) for time in breeding if is_female and 1980 < time < min(died, 2025)]
        rows.append((name, "F" if is_female else "M", born, died if died < 2025 else np.nan, mother))
    table = pd.DataFrame(rows, columns=["ID", "Sex", "Birth", "Death", "Mother"])
    for name in ("Birth", "Death"):
        table[name] = (pd.Timestamp("1980") + pd.to_timedelta((table[name] - 1980) * 365.24, "D")).dt.date
    return table


def lifespans() -> pd.DataFrame:
    """Animals that were first seen at up to five years old, and then watched for twelve. Males die sooner."""
    watching = {"individuals": 200, "latest_entry": 5, "follow_up": 12}
    tables = [
        bp.survival.simulate(parameters={"b0": b0, "b1": b1}, seed=seed, **watching).assign(sex=sex)
        for seed, (sex, b0, b1) in enumerate([("female", -4.0, 0.2), ("male", -3.3, 0.24)])
    ]
    return pd.concat(tables).round(3)


def districts() -> tuple[pd.DataFrame, pd.DataFrame, dict]:
    """Deaths in 30 hexagonal districts, of which two are an island pair, one is an island, and one has no counts.

    The log rate rises by 0.9 an age group, falls by 0.02 a year, rises by 0.15 with each point of deprivation and
    has a smooth hill in the north-east. The cell noise has an SD of 0.05.
    """
    rng = np.random.default_rng(9)
    places = [(x, y) for y in range(5) for x in range(6) if (x, y) not in [(5, 0), (0, 4), (5, 1)]]
    centres = np.array([(x + y % 2 / 2, y * 0.75**0.5) for x, y in [*places, (7, 3), (7, 4), (-2, 1)]])
    names = [f"D{number:02}" for number in range(1, len(centres) + 1)]
    touching = np.triu(np.linalg.norm(centres[:, None] - centres, axis=-1) < 1.01, 1)
    neighbours = pd.DataFrame(np.array(names)[np.argwhere(touching)], columns=["district", "neighbour"])
    angles = np.radians(30 + 60 * (np.arange(7) % 6))
    rings = (0.1 * (centres[:, None] + np.column_stack([np.cos(angles), np.sin(angles)]) / 3**0.5)).round(4) + 0.0
    features = [
        {"type": "Feature", "properties": {"district": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for name, ring in zip(names, rings.tolist(), strict=True)
    ]
    deprivation, people = rng.normal(0, 1, len(names)).round(2), rng.lognormal(8, 0.7, len(names))
    level = 0.15 * deprivation + 0.7 * np.exp(-((centres - (4.5, 3)) ** 2).sum(axis=1) / 6)
    area, age, year = np.indices((len(names), 4, 6)).reshape(3, -1)
    years = np.round(people[area] * np.array([1, 0.9, 0.7, 0.35])[age] * rng.lognormal(0, 0.2, (30, 4))[area, age])
    rate = np.exp(-6 + 0.9 * age - 0.02 * year + level[area] + rng.normal(0, 0.05, len(area)))
    deaths = pd.DataFrame(
        {
            "district": np.array(names)[area],
            "age": np.array(["40-49", "50-59", "60-69", "70-79"])[age],
            "year": 2018 + year,
            "deprivation": deprivation[area],
            "deaths": pd.Series(rng.poisson(years * rate), dtype="Int64").mask(area == 19),
            "person_years": years.astype(int),
        }
    )
    return deaths, neighbours, {"type": "FeatureCollection", "features": features}


def examples() -> dict[str, pd.DataFrame]:
    ages = np.arange(2, 18)
    parents = np.round(150 * 0.84 ** (ages - 2))
    quadratic = {"b0": 1.6, "b1": 0.03, "b2": 6.0}
    prevalence = bp.prevalence.simulate(seed=8)
    deaths, neighbours, _ = districts()
    return {
        "deaths": deaths,
        "neighbours": neighbours,
        "aggregated": bp.fertility.simulate(curve="gamma", parameters=GAMMA, ages=ages, parents=parents, seed=1),
        "individual": bp.fertility.simulate(
            parameters=quadratic,
            ages=ages,
            parents=parents,
            data_type="indivSimple",
            frailty=True,
            obs_prop=[1, 1, 1, 0.5],
            seed=2,
        ),
        "births": bp.fertility.simulate(
            parameters=quadratic | {"eta": 0.9, "kappa": 0.8},
            parents=60,
            data_type="indivExtended",
            gestation=1.0,
            seed=3,
        ).round(3),
        "regions": regions(),
        "ewes": ewes(),
        "studbook": studbook(),
        "lifespans": lifespans(),
        "life_table": pd.DataFrame({"Age": range(20), "lx": np.append(1, 0.55 * 0.84 ** np.arange(19)).round(4)}),
        "vital_rates": bp.vital_rates.simulate(
            individuals=60, exposure=np.resize([1, 2, 4, 8], 60), trials=np.resize([2, 4, 6, 12], 60), seed=6
        ),
        "ticks": bp.ticks.simulate(animals=480, seed=7).round(4),
        "population": prevalence["population"],
        "survey": prevalence["survey"].query("year in (2010, 2015, 2020)"),
        "register": prevalence["register"].query("year >= 2016").round(5),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, table in examples().items():
        table.to_csv(folder / f"simulated_{name}.csv", index=False)
    (folder / "simulated_map.geojson").write_text(json.dumps(districts()[2]) + "\n")
