"""Refits of six tables, paired with another release: python benchmarks/refits.py FOLDER [CASE ...]

FOLDER is a checkout of that release. A refit goes from a table to a summary, LOO and predictive draws, in a process
that has fitted a like table. The two releases take turns, and each time is a median.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# How many refits in each of the turns.
CASES = {"lion": 11, "soay_ewes": 11, "census": 7, "vital_rates": 7, "ticks": 2, "prevalence": 1}
TURNS = 4


def refits(case: str, release: Path) -> list[float]:
    command = [sys.executable, HERE / "workloads.py", "ours", case, str(CASES[case])]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(release)}, capture_output=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])["refits"]


if __name__ == "__main__":
    releases = HERE.parent, Path(sys.argv[1]).resolve()
    for case in sys.argv[2:] or CASES:
        turns = [[refits(case, release) for release in releases] for _ in range(TURNS)]
        ours, theirs = (statistics.median(time for turn in side for time in turn) for side in zip(*turns, strict=True))
        print(case, f"{ours:.2f} s", f"against {theirs:.2f} s", f"ratio {ours / theirs:.2f}", sep=" | ", flush=True)
