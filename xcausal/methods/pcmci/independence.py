"""What PCMCI and its relatives ask of a test of conditional independence."""

from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias

from xcausal.kernels.moments import Array
from xcausal.methods.base import Draws

#: Tests column ``x`` against column ``y`` given the columns ``z``. It gives the statistic and the
#: p-value, both NaN if the test is degenerate. Neither depends on the tests asked before, on the
#: order of ``z``, or on where the columns lie in the table.
Tester: TypeAlias = Callable[[int, int, Sequence[int]], tuple[float, float]]


class Independence:
    """A test of whether two columns are independent, given some others."""

    #: The name that ``independence=`` takes.
    name: ClassVar[str]
    #: What the statistic is, as a ``long_name``.
    quantity: ClassVar[str]

    def check_size(self, rows: int) -> None:
        """Refuse, before any work, a sample that is too large for the test's memory."""

    def check_values(self, name: str, values: Array) -> None:
        """Refuse, before any work, an in-memory series (with NaN gaps) that it cannot use."""

    def prepare(self, rows: Array, series: Array, draws: Draws) -> Tester:
        """The tester for one cell's complete (rows, columns); it serves one thread.

        ``series[c]`` is the number of the series that column ``c`` comes from.
        """
        raise NotImplementedError
