"""How often each link keeps its mark when the whole method runs again on bootstrap samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xcausal.kernels.moments import Array, Moments
from xcausal.methods.base import Method, Stage, TileData
from xcausal.methods.block_bootstrap import draw_blocks, resampled_moments
from xcausal.methods.outputs import Arrays, Output, Status

#: From this many cells, adding up the sums of blocks, a vector of cells at a time, is quicker than
#: starting from each cell's rows.
_MANY_CELLS = 8


@dataclass(frozen=True)
class LinkFrequency(Stage):
    """Adds ``link_frequency``. A link's mark is ``link``, or else whether p ≤ alpha."""

    uses = ("p_value",)
    random = True

    def outputs(self, method: Method) -> tuple[Output, ...]:
        same = "mark" if "link" in method.variables else "verdict, before any correction"
        return (Output("link_frequency", f"share of bootstrap samples with the same {same}"),)

    def run(self, tile: TileData, arrays: Arrays) -> Arrays:
        name = "link" if "link" in arrays else "p_value"

        def marks(values: Array) -> Array:
            return values if name == "link" else values <= tile.alpha

        observed, agreeing = marks(arrays[name]), np.zeros(arrays["flow"].shape)
        for cells, (values, status) in _resampled_arrays(tile, (name, "status")):
            same = (marks(values) == observed[..., None, cells]) & (status == Status.OK)
            agreeing[..., cells] += same.sum(axis=-2)
        agreeing[np.isnan(arrays["flow"])] = np.nan
        return {"link_frequency": agreeing / tile.draws.count}


def _resampled_arrays(
    tile: TileData, names: tuple[str, ...]
) -> Iterator[tuple[slice, list[Array]]]:
    """Batches of arrays (sources, targets, lags, resamples, cells), each after its cells."""
    method, sample, columns = tile.method, tile.sample, tile.moments.columns
    if method.linear and max(tile.cell_counts) >= _MANY_CELLS:
        for cells, moments in resampled_moments(tile):
            yield cells, tile.of_resamples(moments, names, cells.stop - cells.start)
        return
    blocks, picks = draw_blocks(sample.members, sample.steps, tile.draws)
    offsets = np.arange(np.ptp(blocks[0]))
    for cell, alone in enumerate(tile.cell_by_cell()):
        values, row_in_slot = alone.rows(), np.full(sample.members * sample.steps, -1)
        row_in_slot[alone.sample.possible_rows(columns).ravel()] = np.arange(len(values))
        for batch in tile.batches(tile.draws.count, 1):
            each = []
            for picked in picks[batch]:
                starts, stops = blocks[picked].T[..., None]
                drawn = row_in_slot[(starts + offsets)[starts + offsets < stops]]
                rows = values[drawn[drawn >= 0]]
                if len(rows) > 1 and method.linear:
                    each.append((len(rows), rows.mean(axis=0), np.cov(rows.T, bias=True)))
                elif len(rows) > 1:
                    arrays = method.from_rows(rows, tile.links, tile.draws)
                    yield slice(cell, cell + 1), [arrays[name][..., None, None] for name in names]
            if each:
                count, mean, covariance = (np.stack(part, -1) for part in zip(*each, strict=True))
                moments = Moments(columns, count, mean, covariance)
                yield slice(cell, cell + 1), alone.of_resamples(moments, names, 1)
