"""Run nutpie's NUTS on a `Density`, one chain from each starting point."""

from __future__ import annotations

import ctypes
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bafta_pymc.sampling import stack
from bafta_pymc.sampling.density import Density, LogpAndGradient
from bafta_pymc.sampling.progress import progress_bar

# nutpie's names, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
# Threads that evaluate anything quicker spend their time queueing for the interpreter.
_SECONDS_WORTH_A_THREAD = 20e-6
# A chain that diverges more often than this has been left a step size that does not suit its mass matrix.
_STUCK_DIVERGENCE_RATE = 0.9


@dataclass(frozen=True)
class Frame:
    """Coordinates z in which the posterior is roughly round: x = centre + scale @ z."""

    centre: np.ndarray
    scale: np.ndarray  # lower triangular, or empty for the identity

    def to_model(self, z: np.ndarray) -> np.ndarray:
        return self.centre + (z @ self.scale.T if self.scale.size else z)

    def from_model(self, x: np.ndarray) -> np.ndarray:
        shifted = x - self.centre
        return np.linalg.solve(self.scale, shifted.T).T if self.scale.size else shifted


@dataclass(frozen=True)
class Plan:
    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    low_rank: bool = False


@dataclass(frozen=True)
class Chains:
    points: np.ndarray  # (chain, draw, size), unconstrained
    statistics: dict[str, np.ndarray]
    divergence_rate: float  # over thinned-out iterations too


def run_chains(
    density: Density,
    frame: Frame,
    starts: np.ndarray,
    plan: Plan,
    rng: np.random.Generator,
    *,
    cores: int | None = 1,
    label: str | None = None,
) -> Chains:
    seeds = rng.integers(2**62, size=len(starts))
    chains = [
        _Chain(density.shifted(frame.centre, frame.scale), frame.from_model(x), plan, int(seed))
        for x, seed in zip(starts, seeds, strict=True)
    ]
    threads = min(len(chains), cores or available_cores()) if _is_slow(chains[0].function, chains[0].start) else 1
    total = sum(chain.iterations for chain in chains)
    with (
        one_blas_thread(),
        progress_bar(label or "", total, label is not None) as show,
        ThreadPoolExecutor(threads) as pool,
    ):
        futures = [pool.submit(chain.run) for chain in chains]
        try:
            while wait(futures, timeout=0.2).not_done:
                show(sum(chain.done for chain in chains))
        finally:
            for chain in chains:
                chain.stopped = True
        traces = [future.result() for future in futures]
    merged = {name: np.stack([trace[name] for trace in traces]) for name in traces[0]}
    kept = {name: values[:, plan.thin - 1 :: plan.thin] for name, values in merged.items()}
    rate = max(merged["diverging"].mean(), kept["diverging"].mean())
    return Chains(frame.to_model(kept.pop("z")), kept, float(rate))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_blas: list[ThreadpoolController] = []


def one_blas_thread() -> Any:
    """Small matrices run slower on several threads, and their rounding would depend on how many."""
    if not _blas:
        _blas.append(ThreadpoolController())
    return _blas[0].limit(limits=1, user_api="blas")


def _is_slow(function: LogpAndGradient, point: np.ndarray) -> bool:
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        function(point)
        seconds.append(time.perf_counter() - began)
    return min(seconds) > _SECONDS_WORTH_A_THREAD


class _Chain:
    def __init__(self, function: LogpAndGradient, start: np.ndarray, plan: Plan, seed: int) -> None:
        self.function, self.plan, self.seed = function, plan, seed
        self.start = np.ascontiguousarray(start)
        self.iterations = plan.tune + plan.draws * plan.thin
        self.done = 0
        self.stopped = False
        self._held: tuple[int, int] | None = None

    def run(self) -> dict[str, np.ndarray]:
        """A chain that its tuning left unable to move is tuned once more, from where it stands."""
        trace = self._sample()
        if trace["diverging"].mean() > _STUCK_DIVERGENCE_RATE:
            self.start, self.seed, self.done = trace["z"][-1].copy(), self.seed + 1, 0
            return self._sample()
        return trace

    def _sample(self) -> dict[str, np.ndarray]:
        import nutpie
        import pyarrow
        from nutpie.compiled_pyfunc import from_pyfunc

        size = len(self.start)
        model = from_pyfunc(
            size,
            lambda: self.function,
            lambda *seeds: self._record,
            [np.dtype("float64")],
            [(size,)],
            ["z"],
            # nutpie refuses a point where a gradient is exactly zero, and asks again with a new seed.
            make_initial_point_fn=lambda seed: self.start + 1e-6 * np.random.default_rng(seed).standard_normal(size),
        )
        options: dict[str, Any] = {**stack.LOW_RANK, "mass_matrix_eigval_cutoff": 2.0} if self.plan.low_rank else {}
        trace = nutpie.sample(
            model,
            draws=self.plan.draws * self.plan.thin,
            tune=self.plan.tune,
            chains=1,
            cores=1,
            seed=self.seed,
            target_accept=self.plan.target_accept,
            progress_bar=False,
            return_raw_trace=True,
            **options,
        )
        # Building ArviZ's container for each chain would take a quarter of a small fit's time.
        draws, statistics = (pyarrow.record_batch(chains[0]) for chains in trace.get_arrow_trace())
        found = {ours: statistics[theirs].to_numpy(zero_copy_only=False) for theirs, ours in _STATISTICS.items()}
        found["z"] = draws["z"].flatten().to_numpy().reshape(-1, size)
        return {name: values[-self.plan.draws * self.plan.thin :] for name, values in found.items()}

    def _record(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """nutpie calls this on its own thread once per iteration."""
        self.done += 1
        if self.done == 1:
            # Otherwise Python builds and destroys a thread state for every gradient,
            # which takes three times as long as a small model's gradient does.
            self._held = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        if (self.stopped or self.done == self.iterations) and self._held and self._held[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._held[1])
            self._held = None
        if self.stopped:
            raise InterruptedError
        return {"z": z}
