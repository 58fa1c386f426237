"""Run nutpie's NUTS on a `Density`, one chain from each starting point."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bafta_pymc.engine.runner import Runner, Workspace
from bafta_pymc.sampling import native, stack
from bafta_pymc.sampling.density import Density, LogpAndGradient
from bafta_pymc.sampling.progress import progress_bar
from bafta_pymc.sampling.whitening import Whitening
from bafta_pymc.utilities.resources import available_cores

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
MOST_DOUBLINGS = 10


@dataclass(frozen=True)
class Plan:
    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    low_rank: bool = False
    most_doublings: int = MOST_DOUBLINGS

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


@dataclass(frozen=True)
class Chains:
    points: np.ndarray  # (chain, draw, size), unconstrained
    statistics: dict[str, np.ndarray]
    divergence_rate: float  # over thinned-out iterations too
    retuned: int = 0  # how many chains were stuck, and were tuned again


def run_chains(
    density: Density,
    whitening: Whitening,
    starts: np.ndarray,
    plan: Plan,
    rng: np.random.Generator,
    *,
    cores: int | None = 1,
    label: str | None = None,
    watch: Callable[[float, float], None] = lambda seconds, share_done: None,
) -> Chains:
    began = time.perf_counter()
    seeds = rng.integers(2**62, size=len(starts))
    stop = threading.Event()
    chains = [
        _Chain(density, whitening, whitening.from_model(x), plan, int(seed), stop)
        for x, seed in zip(starts, seeds, strict=True)
    ]
    threads = min(len(chains), cores or available_cores())
    if threads > 1 and not density.is_taped and not _is_slow(density.shifted(starts[0]), np.zeros(density.size)):
        threads = 1
    total = len(chains) * plan.iterations
    with one_blas_thread(), progress_bar(label or "", total, label is not None) as show:

        def report(done: int) -> None:
            show(done)
            watch(time.perf_counter() - began, done / total)

        traces = _run_all(chains, threads, stop, report)
    z = np.stack([trace.pop("z") for trace in traces])
    merged = {name: np.stack([trace[name] for trace in traces]) for name in traces[0]}
    kept = {name: values[:, plan.thin - 1 :: plan.thin] for name, values in merged.items()}
    rate = max(merged["diverging"].mean(), kept["diverging"].mean())
    kept["lp"] = kept["lp"] - whitening.log_stretch(z)
    return Chains(whitening.to_model(z), kept, float(rate), sum(chain.retuned for chain in chains))


class _BlasLimit:
    """The limit holds for the whole process, so the first thread in sets it and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit = contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> Any:
    """Small matrices run slower on several threads, and their rounding would depend on how many."""
    return _BLAS_LIMIT


def _run_all(
    chains: list[_Chain], threads: int, stop: threading.Event, show: Callable[[int], None]
) -> list[dict[str, np.ndarray]]:
    """However this ends, every chain has ended first."""
    pool = ThreadPoolExecutor(threads)
    futures: list[Future[dict[str, np.ndarray]]] = []
    try:
        futures.extend(pool.submit(chain.run) for chain in chains)
        while wait(futures, timeout=0.1).not_done:
            show(sum(chain.done for chain in chains))
    finally:
        while True:
            try:
                stop.set()
                wait(futures)
                pool.shutdown()
                break
            except KeyboardInterrupt as interrupt:  # a further Ctrl-C must not leave nutpie's threads behind
                chains[0].error = interrupt
    for chain in chains:
        if chain.error is not None:
            raise chain.error
    return [future.result() for future in futures]


def _is_slow(function: LogpAndGradient, point: np.ndarray) -> bool:
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        function(point)
        seconds.append(time.perf_counter() - began)
    return min(seconds) > _SECONDS_WORTH_A_THREAD


class _Chain:
    def __init__(
        self, density: Density, whitening: Whitening, start: np.ndarray, plan: Plan, seed: int, stop: threading.Event
    ) -> None:
        self.density, self.whitening, self.plan, self.seed, self.stop = density, whitening, plan, seed, stop
        self.start = np.ascontiguousarray(start)
        self.retuned = False
        self.error: BaseException | None = None
        self._workspace: Workspace | None = None
        self._recorded = 0

    @property
    def done(self) -> int:
        workspace = self._workspace
        return workspace.draws if workspace else self._recorded

    def run(self) -> dict[str, np.ndarray]:
        """A chain that its tuning left unable to move is tuned once more, from where it stands.

        A chain that fails keeps its error and stops the others. A stopped chain returns nothing.
        """
        try:
            trace = self._sample()
            if trace and trace["diverging"].mean() > _STUCK_DIVERGENCE_RATE:
                self.start = trace["z"][-1].copy()
                self.seed = self.seed + 1
                self.retuned = True
                return self._sample()
            return trace
        except BaseException as error:
            self._fail(error)
            return {}

    def _fail(self, error: BaseException) -> None:
        if not self.stop.is_set():  # later errors only follow from the stop
            self.error = error
            self.stop.set()

    def _sample(self) -> dict[str, np.ndarray]:
        if self.stop.is_set():
            return {}
        sampler = self._launch()
        try:
            while not self.stop.is_set():
                with contextlib.suppress(TimeoutError):
                    return self._arrays(sampler.wait(timeout=0.05))
            if self._workspace:
                self._workspace.stop()
            sampler.cancel()
            return {}
        finally:
            self._recorded = self.done
            self._workspace = None

    def _launch(self) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc

        size = len(self.start)
        runner = self.density.runner
        start = self.start
        self._recorded = 0

        def initial_point(seed: int) -> np.ndarray:
            """nutpie refuses a point where a gradient is exactly zero, and asks again with a new seed."""
            return start + 1e-6 * np.random.default_rng(seed).standard_normal(size)

        if isinstance(runner, Runner):
            self._workspace = Workspace(runner, self.whitening.centre, self.whitening.scale)
            with contextlib.suppress(*native.INTERFACE_ERRORS):
                return self._sampler(native.native_model(self._workspace, initial_point))
            self._workspace = None
        function = functools.partial(self._guarded, self.density.shifted(self.whitening.centre, self.whitening.scale))
        variable = [np.dtype("float64")], [(size,)], ["z"]
        return self._sampler(
            from_pyfunc(
                size, lambda: function, lambda *seeds: self._record, *variable, make_initial_point_fn=initial_point
            )
        )

    def _sampler(self, model: Any) -> Any:
        import nutpie

        options: dict[str, Any] = {**stack.LOW_RANK, "mass_matrix_eigval_cutoff": 2.0} if self.plan.low_rank else {}
        return nutpie.sample(
            model,
            draws=self.plan.draws * self.plan.thin,
            tune=self.plan.tune,
            chains=1,
            cores=1,
            seed=self.seed,
            target_accept=self.plan.target_accept,
            progress_bar=False,
            maxdepth=self.plan.most_doublings,
            return_raw_trace=True,
            blocking=False,
            **options,
        )

    def _arrays(self, trace: Any) -> dict[str, np.ndarray]:
        import pyarrow

        # Building ArviZ's container for each chain would take a quarter of a small fit's time.
        draws, statistics = (pyarrow.record_batch(chains[0]) for chains in trace.get_arrow_trace())
        found = {ours: statistics[theirs].to_numpy(zero_copy_only=False) for theirs, ours in _STATISTICS.items()}
        z = draws["z"].flatten().to_numpy().reshape(-1, len(self.start))
        count = self.plan.draws * self.plan.thin
        # A copy of the points that are kept frees the memory of the rest.
        kept = z[-count:][self.plan.thin - 1 :: self.plan.thin].copy()
        return {name: values[-count:] for name, values in found.items()} | {"z": kept}

    def _guarded(self, function: LogpAndGradient, z: np.ndarray) -> tuple[float, np.ndarray]:
        """An exception would make nutpie panic, so a stopped chain gets a standard normal until it is cancelled."""
        if not self.stop.is_set():
            try:
                return function(z)
            except BaseException as error:
                self._fail(error)
        return -0.5 * float(np.vdot(z, z)), -z

    def _record(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """nutpie calls this on its own thread once per iteration."""
        self._recorded += 1
        return {"z": z}
