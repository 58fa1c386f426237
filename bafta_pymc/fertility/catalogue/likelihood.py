"""How a count likelihood is declared. Checking, sampling, prediction and simulation all read this."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bafta_pymc.errors import DataError, choose
from bafta_pymc.modelling.parameter import (
    Parameter,
    all_traced,
    built_in,
    check_arguments,
    number,
    resolve,
    traced,
)
from bafta_pymc.utilities.lazy import deferred
from bafta_pymc.utilities.snapshots import snapshot

if TYPE_CHECKING:
    from bafta_pymc.blocks.numeric import Tensor, Tensors
    from bafta_pymc.blocks.priors import Priors
    from bafta_pymc.fertility.catalogue import observing
    from bafta_pymc.modelling import tracing
else:  # checking a table does not wait for PyMC
    observing, tracing = map(deferred, ("bafta_pymc.fertility.catalogue.observing", "bafta_pymc.modelling.tracing"))

DATA_TYPES = ("aggregated", "indivSimple", "indivExtended")
SUMMED, SEASONAL, INDIVIDUAL = DATA_TYPES[:1], DATA_TYPES[1:2], DATA_TYPES[1:]
_ARGUMENTS = ("count", "rng", "log_mean", "parents")


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The distribution of a row's offspring around its mean.

    `logp` and `draw` ask for what they need by their arguments' names: `log_mean`, any of the
    parameters, and `parents`, the number whose offspring the row adds up (1 in individual data).

    Args:
        name: What `likelihood=` calls it, in any letter case.
        logp: The log probability of `count`, written with `pytensor.tensor` and acting on each element.
        draw: Counts drawn with the NumPy generator `rng`. Its other arguments are arrays of one shape.
        parameters: Each parameter's range and default prior.
        data_types: The kinds of data that it suits. By default all three.
        accepts: A function that tells, for an array of counts, which are possible.
        words: What a report calls it, such as "a geometric distribution".
    """

    name: str
    logp: Callable[..., Tensor]
    draw: Callable[..., Any]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    _: KW_ONLY
    data_types: Sequence[str] = DATA_TYPES
    accepts: Callable[[np.ndarray], Any] | None = None
    words: str = ""
    # Set by the library on its own likelihoods.
    is_built_in: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        where = f'Likelihood "{self.name}"'
        kinds = [self.data_types] if isinstance(self.data_types, str) else self.data_types
        object.__setattr__(self, "data_types", tuple(choose("data type", kind, DATA_TYPES) for kind in kinds))
        for name, parameter in self.parameters.items():
            if name in _ARGUMENTS or not isinstance(parameter, Parameter):
                raise DataError(f'{where}: "{name}" must be a Parameter, and not be called {", ".join(_ARGUMENTS)}.')
            for value in vars(parameter).values():
                check_arguments(value, ["rate"], f"{where}: the prior of {name}")
        check_arguments(self.logp, ["count", "log_mean", "parents", *self.parameters], f"{where}: logp")
        check_arguments(self.draw, ["rng", "log_mean", "parents", *self.parameters], f"{where}: draw")

    def observe(
        self,
        name: str,
        log_fertility: Tensor,
        counts: Any,
        priors: Priors | Mapping[str, Any] | None = None,
        *,
        parents: Any = 1.0,
        share: Any = 1.0,
        dims: Any = None,
        prefix: str = "",
        link: str | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> Tensor:
        """Add the parameters and the observed counts to the model in context. The mean is parents share g.

        Args:
            name: The variable's name in the model.
            log_fertility: log g for each row.
            counts: The offspring.
            priors: PyMC distributions for any parameters that should not have their defaults.
            parents: How many parents' offspring each row adds up; for a binomial, its trials.
            share: The share of the season for which each row was watched.
            dims: The model's dimension for the rows.
            prefix: Put before each parameter's name, for a model with several such likelihoods.
            link: "logit" if g is the odds of a success.
            given: Tensors for any parameters that the model supplies itself, such as one that varies by row.
        """
        formulas = Formulas.of(self).with_link(link)
        rows = observing.ExpectedCounts(formulas.log_expected(log_fertility), counts, parents, share)
        return observing.observe(formulas, name, rows, priors, dims, prefix, given or {})

    def frozen(self) -> Likelihood:
        """A copy whose formulas stay as they are now, even if the functions that they call are redefined."""
        if self.is_built_in:
            return self
        return replace(self, logp=traced(self.logp), draw=snapshot(self.draw), parameters=all_traced(self.parameters))

    @functools.cached_property
    def _formulas(self) -> Formulas:
        return Formulas(self)


class Formulas:
    """A likelihood as the library applies it. The built-in ones that have closed forms add them in subclasses."""

    # Whether it is a Poisson whose mean may have a gamma effect, so that a gamma frailty can take that effect's place.
    is_gamma_poisson: ClassVar[bool] = False
    # Whether missing each offspring by chance gives the same as shrinking the mean.
    is_closed_under_thinning: ClassVar[bool] = False
    # False for rates that come without counts.
    is_of_counts: ClassVar[bool] = True
    # Whether a count is so many successes out of its trials, which then take the place of the parents.
    has_trials: ClassVar[bool] = False
    # What the curve is on the log scale of: "log" for the mean, or "logit" for the odds.
    link = "log"
    # What the curve gives, where that is not offspring per parent.
    rate_label = ""
    # The top of a simulated curve, unless b0 is given.
    typical_peak = 0.8
    # How many quadrature nodes, and Metropolis steps, a normal effect on its mean needs. With none it is sampled.
    nodes, steps = 31, 15
    # What to try where a fit misses the observed total, and what to do about a count that it does not accept.
    instead, remedy = "", "Correct it, or choose another likelihood"

    def __init__(self, declared: Likelihood) -> None:
        self.declared = declared
        self.name = declared.name
        self.parameters = declared.parameters
        self.words = declared.words or f"the {declared.name} distribution"

    @staticmethod
    def of(likelihood: Likelihood) -> Formulas:
        return likelihood._formulas  # noqa: SLF001

    def accepts(self, counts: np.ndarray) -> np.ndarray:
        return np.broadcast_to(True if self.declared.accepts is None else self.declared.accepts(counts), counts.shape)

    def with_link(self, link: str | None) -> Formulas:
        if link is None or choose("link", link, ("log", "logit")) == self.link:
            return self
        raise DataError(
            f'link is "{link}", which the likelihood "{self.name}" does not have. Leave link out, or use '
            'likelihood="bernoulli" or "binomial", which have both.'
        )

    def for_counts(self, greatest: float) -> Formulas:
        """For data whose counts are at most this."""
        return self

    def overall_curve(self, counts: np.ndarray, exposures: np.ndarray) -> float:
        """The flat curve that would give these counts' total."""
        return float(counts.sum() / exposures.sum())

    def log_expected(self, log_g: Any) -> Any:
        """The log of the mean count of one parent watched throughout, for tensors and arrays alike."""
        return log_g

    def logp(self, count: Tensor, log_mean: Tensor, parents: Tensor, theta: Tensors) -> Tensor:
        return resolve(self.declared.logp, {**theta, "count": count, "log_mean": log_mean, "parents": parents})

    def logp_given_curve(self, counts: Any, log_g: Tensor, theta: Tensors) -> Tensor:
        """`counts` is a `Counts` of tensors."""
        return self.logp(counts.count, self.log_expected(log_g) + counts.log_exposure, counts.parents, theta)

    def mean(self, log_mean: np.ndarray, theta: Mapping[str, Any]) -> np.ndarray:
        """The mean count, for the few likelihoods whose `log_mean` is not the log of that."""
        return np.asarray(np.exp(log_mean))

    def draw(self, rng: np.random.Generator, log_mean: Any, parents: Any, theta: Mapping[str, Any]) -> np.ndarray:
        given = {"log_mean": log_mean, "parents": parents} | {name: theta[name] for name in self.parameters}
        arrays = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        counts = np.asarray(resolve(self.declared.draw, arrays | {"rng": rng}), float)
        if counts.shape != arrays["log_mean"].shape:
            raise DataError(
                f'Likelihood "{self.name}": draw gave the shape {counts.shape}, but it must give one count for '
                f"each element of log_mean, {arrays['log_mean'].shape}."
            )
        return counts

    def unseen(
        self, rng: np.random.Generator, seen: np.ndarray, log_seen: np.ndarray, log_missed: np.ndarray, theta: Any
    ) -> np.ndarray:
        """The offspring that were missed, given those seen and the logs of the means of both."""
        raise DataError(
            f'The likelihood "{self.name}" does not say how the offspring seen and those missed are related.'
        )

    def typical_values(self) -> dict[str, float]:
        """For a simulation that is given none."""
        return {name: number(resolve(each.median, {"rate": 0.5})) for name, each in self.parameters.items()}


def declare(likelihood: Likelihood, formulas: Callable[..., Formulas], *details: Any) -> Formulas:
    """A likelihood of the library's own, with its closed forms."""
    vars(built_in(likelihood))["_formulas"] = formulas(likelihood, *details)
    return Formulas.of(likelihood)
