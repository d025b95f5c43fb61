"""What a significance test is given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.sample import Sample
from xcausal.methods.base import Draws, Links, Method

#: Statistics that differ by less than this part are tied, so that rounding decides nothing.
TIE = 1e-9

#: The entries in one batch of resampled covariance matrices: enough to outweigh Python's
#: overhead, few enough to stay in cache.
_BATCH = 240_000


@dataclass(frozen=True)
class Trial:
    """Some links in a tile of usable cells, to be tested."""

    method: Method
    links: Links
    test: str
    draws: Draws
    #: In how many cells each series has values of its own. An index has the fewest.
    extents: tuple[int, ...]
    sample: Sample
    moments: Moments

    def cell_by_cell(self) -> Iterator["Trial"]:
        """The same trial in each cell alone."""
        for cell in np.arange(len(self.moments.count))[:, None]:
            yield replace(self, sample=self.sample.take(cell), moments=self.moments.take(cell))

    def batches(self, resamples: int, cells: int) -> Iterator[slice]:
        """Runs of resamples whose moments in that many cells make up a batch."""
        size = max(1, _BATCH // (len(self.moments.columns) ** 2 * cells))
        return (slice(start, min(start + size, resamples)) for start in range(0, resamples, size))

    def of_resamples(self, moments: Moments, wanted: tuple[str, ...], cells: int) -> list[Array]:
        """Outputs as (sources, targets, lags, resamples, cells), from the resamples' moments."""
        outputs = self.method.from_moments(moments, self.links, wanted)
        return [outputs[name].reshape(*outputs[name].shape[:3], -1, cells) for name in wanted]
