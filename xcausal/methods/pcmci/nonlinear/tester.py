"""What the nonlinear tests share within one cell."""

from collections.abc import Sequence

import numpy as np

from xcausal.kernels.moments import Array
from xcausal.methods.base import Draws

#: A draw this close to the observed statistic equals it, but for rounding.
ROUNDING = 1e-12


class CellTester:
    """A `Tester` that compares a statistic with draws from its null, and asks nothing twice."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        self._answers: dict[tuple[int, int, frozenset[int]], tuple[float, float]] = {}

    def __call__(self, x: int, y: int, z: Sequence[int]) -> tuple[float, float]:
        key = (x, y, frozenset(z))
        if key not in self._answers:
            self._answers[key] = self._answer(x, y, np.array(sorted(key[2]), dtype=np.int64))
        return self._answers[key]

    def _answer(self, x: int, y: int, z: Array) -> tuple[float, float]:
        measured = self.measure(x, y, z)
        if measured is None:
            return np.nan, np.nan
        statistic, null = measured
        exceedances = int(np.count_nonzero(null >= statistic - ROUNDING))
        return float(statistic), (1 + exceedances) / (1 + len(null))

    def measure(self, x: int, y: int, z: Array) -> tuple[float, Array] | None:
        """The statistic and its null draws, or None if the test is degenerate."""
        raise NotImplementedError
