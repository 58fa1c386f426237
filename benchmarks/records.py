"""Reading and tabulating a long studbook, beside pandas reading the same file.

python benchmarks/records.py [INDIVIDUALS]
"""

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import loky
import numpy as np
import pandas as pd

import bafta_pymc as bp


def write(path: Path, count: int, as_dates: bool) -> None:
    rng = np.random.default_rng(1)
    birth = np.sort(rng.uniform(1900, 2020, count))
    death, sex = birth + 45 + rng.exponential(15, count), rng.choice(["F", "M"], count)
    females = np.flatnonzero(sex == "F")
    mother = females[np.searchsorted(birth[females], birth - rng.uniform(18, 42, count))]
    names = pd.Series(np.arange(count)).map("P{}".format)
    times = {"Birth": birth.round(3), "Death": np.where(death < 2020, death, np.nan).round(3)}
    if as_dates:
        times = {name: pd.to_datetime((t - 1970) * 365.25, unit="D").floor("D") for name, t in times.items()}
    mothers = np.where(birth > 1945, names[mother], None)
    pd.DataFrame({"ID": names, "Sex": sex, **times, "Mother": mothers}).to_csv(path, index=False)


def seconds(job) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.BaftaWarning)
    warnings.simplefilter("ignore", pd.errors.DtypeWarning)
    count, read = int(sys.argv[1]) if sys.argv[1:] else 1_000_000, bp.read_records
    for as_dates in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "studbook.csv"
            loky.get_reusable_executor(1).submit(write, path, count, as_dates).result()
            theirs = min(seconds(lambda path=path: pd.read_csv(path)) for _ in range(2))
            ours = min(seconds(lambda path=path: read(path, start=1945).aggregated()) for _ in range(2))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(
            f"{'Dates' if as_dates else 'Numbers'}: {ours:.1f} s, {ours / theirs:.1f} times pandas; peak {peak:.0f} MB"
        )
