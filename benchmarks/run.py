"""Starting up, scaling and the peers: python benchmarks/run.py [SECTION ...]. It needs an idle machine."""

import argparse
import json
import os
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from workloads import FIELD, FILES, path_of

HERE = Path(__file__).parent


class Bench:
    """Runs processes whose caches start empty, and prints what they took."""

    def __init__(self, caches: str, patience: float, jags: bool) -> None:
        self.caches, self.patience, self.jags = caches, patience, jags

    def run(self, *arguments: object, cache: str = "ours") -> dict:
        folder = f"{self.caches}/{cache}"
        caches = {"NUMBA_CACHE_DIR": folder, "BAFTA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        began, command = time.time(), [sys.executable, *map(str, arguments)]
        with tempfile.TemporaryFile("w+") as errors:
            process = subprocess.Popen(
                command,
                env=os.environ | caches,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
            )
            try:
                printed = process.communicate(timeout=None if cache.startswith("ours") else self.patience)[0]
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                return {"stopped after": self.patience}
            errors.seek(0)
            if process.returncode:
                raise SystemExit(f"{command} failed:\n{errors.read()}")
        result = json.loads(printed.splitlines()[-1]) if printed.endswith("}\n") else {}
        result["seconds"] = result.pop("finished", time.time()) - began
        if refits := result.pop("refits", None):
            result["refit"] = statistics.median(refits)
        return result | ({"ess/s": result["ess"] / result["seconds"]} if "ess" in result else {})

    def show(self, label: str, *arguments: object, cache: str = "ours") -> dict:
        result = self.run(*arguments, cache=cache)
        print(
            f"{label:32}",
            *(
                f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
                for name, value in result.items()
            ),
            sep="  ",
            flush=True,
        )
        return result

    def least(self, label: str, *arguments: object) -> float:
        seconds = min(self.run(*arguments)["seconds"] for _ in range(3))
        print(f"{label:32}  seconds {seconds:.3g}", flush=True)
        return seconds

    def warm(self) -> None:
        if not Path(self.caches, "ours").exists():
            self.run(HERE / "workloads.py", "ours", "vital_rates")
            self.run(HERE / "workloads.py", "ours", "lion")


def ratio(label: str, first: dict, second: dict, key: str) -> None:
    if key in first and key in second:
        print(f"  -> {label}: {first[key] / second[key]:.3g}", flush=True)


def startup(bench: Bench) -> None:
    bench.warm()
    bench.least("import bafta_pymc", "-c", "import bafta_pymc")
    bench.least("bafta --help", "-m", "bafta_pymc", "--help")
    bench.least("bafta check", "-m", "bafta_pymc", "check", path_of("lion"))
    imports = {"seconds": bench.least("import pymc, arviz, nutpie", "-c", "import pymc, arviz, nutpie")}
    for curve in ("quadratic", "all"):
        command = "fertility", path_of("lion"), "--curve", curve, "--out", f"{bench.caches}/{curve}"
        ratio("over the imports", bench.show(f"--curve {curve}", "-m", "bafta_pymc", *command), imports, "seconds")


def curves(bench: Bench) -> None:
    bench.warm()
    for name in ("lion", "baboon"):
        bench.show(f"curves, {name}", HERE / "scale.py", "curves", name)


def peers(bench: Bench, case: str) -> None:
    def job(engine: str, state: str, refits: int = 0) -> dict:
        return bench.show(
            f"{case}, {engine}, {state}", HERE / "workloads.py", engine, case, refits, cache=f"{engine}-{case}"
        )

    cold, warm = job("ours", "cold"), job("ours", "warm", 5 if case == "lion" else 1)
    if bench.jags:
        ratio("our ESS/s over JAGS's", warm, job("jags", "any"), "ess/s")
    plain_cold = job("pymc", "cold")
    ratio("first fit, plain PyMC's time over ours", plain_cold, cold, "seconds")
    ratio("first fit, our ESS/s over plain PyMC's", cold, plain_cold, "ess/s")
    if plain_cold.get("seconds", bench.patience) < bench.patience / 3:
        ratio("refit, plain PyMC's time over ours", job("pymc", "warm", 1), warm, "refit")


def sizes(bench: Bench, job: str, small: int, large: int) -> None:
    bench.warm()
    first, second = (bench.show(f"{job}, {size:,}", HERE / "scale.py", job, size) for size in (small, large))
    for key in ("seconds", "megabytes"):
        ratio(f"{key}, large over small", second, first, key)


def real(bench: Bench, jobs: tuple[str, ...], size: int | str) -> None:
    if not FIELD.is_dir():
        print(f"{jobs[0]}: skipped, because the real data are absent")
        return
    results = [bench.show(f"{job} {size}, cold", HERE / "scale.py", job, size, cache=f"{job}-{size}") for job in jobs]
    if len(results) == 2:
        ratio("our ESS/s over the plain model's", *results, "ess/s")


SECTIONS = {
    "startup": (startup,),
    **{case: (peers, case) for case in FILES if case != "census"},
    "curves": (curves,),
    "rows": (sizes, "rows", 10_000, 1_000_000),
    "histories": (sizes, "histories", 300, 3000),
    "regions": (sizes, "regions", 10, 100),
    "batch": (sizes, "country_years", 100, 1000),
    "korea": (real, ("korea",), 208),
    "splines": (real, ("splines",), 2023),
    **{name: (real, ("births",), name) for name in ("gelada", "parish")},
    **{f"thai{number}": (real, ("thai", "thai_plain"), number) for number in (3, 5)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of: {' '.join(SECTIONS)}")
    parser.add_argument("--patience", type=float, default=900, help="seconds after which a peer is stopped")
    parser.add_argument("--no-jags", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as caches:
        for name in args.sections or SECTIONS:
            section, *arguments = SECTIONS[name]
            section(Bench(caches, args.patience, not args.no_jags and bool(shutil.which("jags"))), *arguments)


if __name__ == "__main__":
    main()
