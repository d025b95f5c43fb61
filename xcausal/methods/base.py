"""What the engine asks of an estimator."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, NamedTuple, TypeAlias

from xcausal.kernels.moments import Array, Column, Moments

#: Result variables by name. Each broadcasts to (sources, targets, lags, cells).
Outputs: TypeAlias = dict[str, Array]

SURROGATE_TESTS = ("phase", "shift", "iaaft")

#: The longest lag, order, step or delay that a setting may ask for.
MAX_LAG = 1_000


class Status(IntEnum):
    """Why a cell has the values that it has. The lowest that applies wins."""

    OK = 0
    NO_DATA = 1
    TOO_FEW_SAMPLES = 2
    CONSTANT = 3
    DEGENERATE = 4
    NO_REAL_LOGARITHM = 5


class Links(NamedTuple):
    """The links asked about, by the numbers of their series. They share one set of rows.

    Every source is conditioned on all the other series. In a graph, the sources are the targets.
    """

    sources: tuple[int, ...]
    targets: tuple[int, ...]
    given: tuple[int, ...] = ()
    delay: int = 0

    @property
    def series(self) -> tuple[int, ...]:
        """Every series involved, once: sources, then targets, then conditions."""
        return tuple(dict.fromkeys(self.sources + self.targets + self.given))


@dataclass(frozen=True)
class Draws:
    """How many random draws a test makes, and the seed from which every cell starts."""

    count: int
    seed: int


class Method:
    """An estimator: it names the columns that it needs, and turns them into result variables.

    A linear one implements `from_moments`, any other `from_rows`. Neither meets gaps, seasons or
    chunks, nor a cell that has a constant column or fewer rows than ``min_samples``. Both run with
    NumPy's floating-point warnings off, and the engine blanks whatever has status 1 to 4.
    """

    #: The name that ``method=`` takes.
    name: ClassVar[str]
    #: The paper to cite.
    reference: ClassVar[str]

    @property
    def quantity(self) -> str:
        """What ``flow`` holds, as its ``long_name``."""
        raise NotImplementedError

    @property
    def variables(self) -> tuple[str, ...]:
        """The result variables beside ``p_value``, ``status`` and ``n_samples``."""
        return ("flow",)

    @property
    def tests(self) -> tuple[str, ...]:
        """The significance tests that it can serve, its own first.

        Under ``"analytic"`` and ``"permutation"`` the method gives ``p_value`` itself.
        """
        raise NotImplementedError

    @property
    def lags(self) -> range | None:
        """The lags that it scans. Without any, its outputs' lag axis has length one."""
        return None

    @property
    def linear(self) -> bool:
        """Whether moments are all that it needs."""
        return True

    def columns(self, links: Links) -> tuple[Column, ...]:
        """The distinct columns that make up a row."""
        raise NotImplementedError

    def check_size(self, links: Links, rows: int) -> None:
        """Refuse, before any work, a problem of at most `rows` rows that cannot be done."""

    def check_values(self, name: str, values: Array) -> None:
        """Refuse, before any work, an in-memory series that it cannot use."""

    def from_moments(self, moments: Moments, links: Links, wanted: Collection[str]) -> Outputs:
        """At least the `wanted` outputs, for many cells at once.

        They are among `variables`, ``status``, ``p_value`` and ``statistic``, the studentized
        measure that surrogates are compared by: the larger, the stronger the evidence.
        """
        raise NotImplementedError

    def from_rows(self, rows: Array, links: Links, draws: Draws) -> Outputs:
        """The outputs of one cell, each (sources, targets, lags), from its (rows, columns).

        Rows are complete, and in time order within each pooled member. The outputs are
        `variables`, ``status``, and ``p_value`` under the method's own test; surrogates are
        compared by ``flow``.
        """
        raise NotImplementedError
