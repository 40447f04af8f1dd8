"""What every analysis knows of a fit: some values of ``theta``, and how to summarise what is computed from them.

For a posterior those values are its draws. For an estimate they are the point, and a small step from it along each axis
of its covariance. An analysis computes its quantity at every value, a block of rows at a time, and hands the result
back to the fit, which turns it into a mean and an interval in its own way.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, TypeVar

import joblib
import numba
import numpy as np
import pandas as pd

from bayes_sfa.design.data.units import Span, start_of
from bayes_sfa.design.recipe import Design
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import one_thread

Result = TypeVar("Result")

COLUMNS = ["mean", "sd", "lower", "upper"]

_TILE = 256  # values of theta in one call of the kernel, few enough that its arguments stay in the cache


@dataclass(frozen=True)
class RowBlock:
    """A chunk of the rows that splits no unit, with every value of ``theta`` or of the state.

    What is computed from it has the shape (values, rows).
    """

    model: Model
    rows: Span
    theta: Floats
    seed: int
    #: Whether `law` may be the rough one.
    rough: bool = field(default=False, kw_only=True)
    _expected: dict[str, Floats] = field(default_factory=dict, init=False)

    @property
    def arrays(self) -> Arrays:
        """These rows alone."""
        return self.model.arrays.take(self.rows)

    @property
    def law(self) -> Law:
        """The law by which to draw or to average what the data leave unknown. `loglik` is always exact."""
        return self.model.arrays.law.rough if self.rough else self.model.arrays.law

    def generator(self) -> np.random.Generator:
        """Start this block's own random stream."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(start_of(self.rows),))))

    def arguments(self, switched: bool) -> Callable[[Floats], Rows]:
        """From some of `theta` to the law's arguments, for the rows as they are or under the other treatment."""
        arrays = self.model.under_treatment(1 - self.arrays.treated, self.rows) if switched else self.arrays
        return arrays.rows

    def evaluate(
        self, function: Callable[..., Floats], *others: Callable[[Floats], Rows], switched: bool = False
    ) -> Floats:
        """Apply a function of the law's arguments, if `switched` of those in the other arm, and of `others`."""
        sources = [self.arguments(False)]
        if switched:
            sources.append(self.arguments(True))
        sources += others
        out = np.empty(0)
        for start in range(0, len(self.theta), _TILE):
            values = function(*(source(self.theta[start : start + _TILE]) for source in sources))
            if start == 0:
                out = np.empty((*values.shape[:-2], len(self.theta), values.shape[-1]))
            out[..., start : start + _TILE, :] = values
        return out

    def loglik(self) -> Floats:
        """Each unit's unweighted log-likelihood, with shape (values, units)."""
        return self.arrays.units.by_unit(self.evaluate(self.model.arrays.row_loglik))

    def class_probabilities(self, given: str = "treatment") -> Floats:
        """Each class's probability given the data, with shape (classes, values, rows)."""
        unknown = replace(self, model=self.model.in_class(None))
        return unknown.evaluate(lambda rows: self.law.class_probabilities(rows, given))

    def over_classes(self, function: Callable[[Floats], Floats]) -> Floats:
        """Apply a function of a frontier's coefficients, (values, terms), to that of each row's own class."""
        frontiers, known = self.model.layout.frontiers, self.model.arrays.known_class
        if len(frontiers) == 1 or known is not None:
            return function(self.theta[:, frontiers[known or 0]])
        pairs = zip(self.class_probabilities(), frontiers, strict=True)
        return np.sum([probability * function(self.theta[:, frontier]) for probability, frontier in pairs], axis=0)

    def expected_efficiency(self, given: str) -> Floats:
        """The Battese-Coelli value at each ``theta``."""
        if str(given) not in self._expected:
            self._expected[given] = self.evaluate(lambda rows: self.law.expected("efficiency", rows, given))
        return self._expected[given]


class Fit(ABC):
    """A model with its uncertain parameters."""

    model: Model
    #: The number of rows in a block.
    width: ClassVar[int]
    #: The column that `sign_evidence` fills, for a quantity and for a gap between two groups.
    sign_column: ClassVar[str]
    gap_column: ClassVar[str]

    @property
    def design(self) -> Design:
        """The model's data."""
        return self.model.design

    @property
    def layout(self) -> Layout:
        """The model's parameters."""
        return self.model.layout

    @property
    @abstractmethod
    def values(self) -> Floats:
        """The values of ``theta``, with shape (values, size)."""

    @property
    def states(self) -> Floats:
        """`values`, each followed by the random effects' intercepts if there are any."""
        return self.values

    @abstractmethod
    def block(self, model: Model, rows: Span) -> RowBlock:
        """Some rows of this model, or of the same model on other data."""

    @abstractmethod
    def describe(self, values: Floats, prob: float) -> Floats:
        """From quantities at each ``theta``, (values, quantities), to their `COLUMNS`, (4, quantities)."""

    @abstractmethod
    def centre(self, values: Floats) -> Floats:
        """The first of those columns alone."""

    @abstractmethod
    def sign_evidence(self, values: Floats) -> Floats:
        """The evidence on each quantity's sign: the probability that it is positive, or a p-value."""

    @abstractmethod
    def inefficiency(self, block: RowBlock, given: str) -> Floats:
        """Each row's U at each ``theta``: a draw of it, or its mean."""

    @abstractmethod
    def efficiency(self, block: RowBlock, given: str) -> Floats:
        """Each row's exp(-U) at each ``theta``: a draw of it, or its mean."""

    @abstractmethod
    def potential(self, block: RowBlock, own: Rows, other: Rows, rng: np.random.Generator) -> tuple[Floats, ...]:
        """The potential outcomes: U under the `own` and the `other` arguments, and then exp(-U) under each."""

    @abstractmethod
    def scores(self, block: RowBlock, given: str, prob: float, below: float | None) -> dict[str, Floats]:
        """The columns of the table of each row's efficiency."""

    @abstractmethod
    def outcomes(self, block: RowBlock, chose: bool, prob: float) -> Floats:
        """The `COLUMNS` of each row's predictive distribution; for rows that `chose` their treatment, given that."""

    def of_part(self, part: str) -> Self:
        """The same fit, whose efficiency is the "overall", the "persistent" or the "transient" one."""
        return self._under(self.model.of_part(part))

    def in_class(self, number: int) -> Self:
        """The same fit, of which every question is about the members of one class, counted from 0."""
        return self._under(self.model.in_class(number))

    def _under(self, model: Model) -> Self:
        if model is self.model:
            return self
        other = copy(self)  # which keeps what has been computed of the parameters
        object.__setattr__(other, "model", model)
        return other

    def table(self, values: Floats, index: pd.Index, prob: float) -> pd.DataFrame:
        """`describe` and `sign_evidence`, as a frame with one row for each quantity."""
        table = pd.DataFrame(self.describe(values, prob).T, index=index, columns=COLUMNS)
        return table.assign(**{self.sign_column: self.sign_evidence(values)})

    def map_blocks(
        self, function: Callable[[RowBlock], Result], model: Model | None = None
    ) -> Iterator[tuple[Span, Result]]:
        """Yield each block's rows and ``function(block)``, in the order of the units, working on all cores.

        Memory stays bounded however many rows there are. The blocks and their random streams depend on the seed alone,
        so every analysis sees the same draws of inefficiency, with any number of threads.
        """
        source = model or self.model

        def run(rows: Span) -> tuple[Span, Result]:
            return rows, function(self.block(source, rows))

        threads = thread_count()
        with one_thread("blas"), ThreadPoolExecutor(threads) as pool:
            waiting: deque[Future[tuple[Span, Result]]] = deque()
            for rows in source.arrays.units.spans(self.width):
                waiting.append(pool.submit(run, rows))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)

    def stack(self, function: Callable[[RowBlock], Floats], model: Model | None = None, dtype: type = float) -> Floats:
        """Join the blocks' results, each of shape (series, rows), into one array for all the rows."""
        out = np.empty(0)
        for rows, values in self.map_blocks(function, model):
            if not out.size:
                out = np.empty((len(values), len((model or self.model).design.index)), dtype)
            out[:, rows] = values
        return out

    def stack_units(self, function: Callable[[RowBlock], Floats]) -> Floats:
        """The same for results of shape (series, the block's units)."""
        if self.model.arrays.units.producers is None:
            return self.stack(function)
        return np.hstack([values for _, values in self.map_blocks(function)])


def thread_count() -> int:
    """The cores that this process may use. joblib lowers NUMBA_NUM_THREADS in its workers, and so may the user."""
    return min(joblib.cpu_count(), numba.config.NUMBA_NUM_THREADS)
