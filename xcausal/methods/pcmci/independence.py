"""What PCMCI and its relatives ask of a test of conditional independence, and the linear one."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import stdtr

from xcausal.kernels.moments import Array
from xcausal.kernels.solve import MIN_RESIDUAL
from xcausal.methods.base import Draws
from xcausal.methods.outputs import Arrays
from xcausal.methods.pcmci.search import Tester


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

    def seconds(self, rows: int, draws: Draws) -> float:
        """Roughly the CPU time of one test with a few conditions."""
        return 0.0

    def prepare(self, rows: Array, series: Array, draws: Draws) -> Tester:
        """The tester for one cell's complete (rows, columns); it serves one thread.

        ``series[c]`` is the number of the series that column ``c`` comes from.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class ParCorr(Independence):
    """Partial correlation: the test of independence for linear links and Gaussian noise.

    ``r`` is the correlation of what is left of the source and of the target, once each is regressed
    on the conditions ``Z``. Its two-sided p-value is that of Student's t::

        t = r · √(df / (1 − r²)),    df = n − 2 − |Z|

    It needs only the covariances of the lagged series, so a global map takes seconds. A test is
    degenerate if the source and its conditions are collinear, or fit the target exactly.

    Examples
    --------
    >>> import xcausal
    >>> xcausal.PCMCI(independence=xcausal.ParCorr()).quantity
    'MCI partial correlation'
    """

    name: ClassVar[str] = "parcorr"
    quantity: ClassVar[str] = "partial correlation"

    def seconds(self, rows: int, draws: Draws) -> float:
        return 2e-7


def parcorr_arrays(correlation: Array, freedom: Array, wanted: Collection[str]) -> Arrays:
    """A (partial) correlation as ``flow``, with its squared t and two-sided p-value if `wanted`."""
    arrays = {"flow": correlation}
    if "partial_correlation" in wanted:
        arrays["partial_correlation"] = correlation
    if "statistic" in wanted or "p_value" in wanted:  # t stays finite at ±1
        squared_t = correlation**2 * freedom / np.maximum(1 - correlation**2, MIN_RESIDUAL)
        if "statistic" in wanted:
            arrays["statistic"] = squared_t
        if "p_value" in wanted:
            arrays["p_value"] = 2 * stdtr(freedom, -np.sqrt(squared_t))
    return arrays
