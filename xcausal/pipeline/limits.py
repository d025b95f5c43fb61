"""Requests that cannot end well: an error for too much memory, a warning for long work."""

import math

import numpy as np
from dask.utils import format_bytes

from xcausal.engine.plan import Plan
from xcausal.errors import warn
from xcausal.pipeline.aligned import AlignedInputs
from xcausal.streaming.limits import usable_memory

#: A result may take this share of the memory. The rest is for the inputs, the mask and a figure.
_RESULT_SHARE = 0.5

#: A result, and a cell's work, of fewer bytes is not worth a look at the limits.
_SMALL, _SMALL_WORK = 200_000, 50_000_000

#: An axis of this many steps must have a stamp in every so many.
_LONG_AXIS, _SPARSEST = 100_000, 100

_LONG_SECONDS = 600

#: Rough CPU times of one linear estimate in one cell: for each product of two columns in a row,
#: for each link and row that a stage reads, and Python's own, where cells cannot share it.
_PER_PRODUCT, _PER_LINK_ROW, _PER_CALL = 1e-10, 2e-9, 1e-3


def check_span(inputs: AlignedInputs) -> None:
    """Refuse a time axis that is nearly all gaps, since every step of it takes memory."""
    span = inputs.shared_span
    if len(span) < _LONG_AXIS:
        return
    steps = max((each.steps for each in inputs.series if each.steps is not None), key=len)
    if len(span) > _SPARSEST * len(steps):
        gap = np.diff(steps).argmax()
        raise ValueError(
            f"The inputs have {len(steps):,} time stamps on an axis of {len(span):,} steps, with "
            f"none from {inputs.timeline.span(steps[gap : gap + 2])}. If a stamp is stray, select "
            "the rest with .sel(). To pool separate periods, put them along a dimension for pool=."
        )


def check_memory(plan: Plan, inputs: AlignedInputs, held_whole: bool) -> None:
    """Refuse the work on one cell, or a result, that must be in memory at once and cannot be.

    A lazy result need not be, unless it is `held_whole` for the cluster correction.
    """
    columns = max(len(group.columns) for group in plan.groups)
    work = 8 * columns * (2 * columns + 3 * inputs.members * len(plan.span))
    if work > _SMALL_WORK and work > (memory := usable_memory()) * _RESULT_SHARE:
        raise ValueError(
            f"{columns:,} lagged columns would take about {format_bytes(work)} of working memory "
            f"in one cell, over half of the {format_bytes(memory)} that this process may use. Use "
            "fewer series, such as regional means, or fewer lags."
        )
    size = plan.result_bytes * math.prod(inputs.grid.sizes.values())
    if size < _SMALL or (inputs.is_lazy and not held_whole):
        return
    if size <= _RESULT_SHARE * (memory := usable_memory()):
        return
    remedy = "Or chunk the inputs, and write the lazy result to disk."
    if held_whole:
        remedy = (
            'Clusters keep a map for each surrogate: lower n_resamples, or use correction="max".'
        )
    elif plan.window:
        remedy = f"A longer stride gives fewer than these {len(plan.window_starts):,}. {remedy}"
    raise ValueError(
        f"The result would take {format_bytes(size)}, over half of the {format_bytes(memory)} that "
        f"this process may use. Ask for fewer cells, links or windows. {remedy}"
    )


def warn_of_long_work(plan: Plan, inputs: AlignedInputs) -> None:
    """Give the rough CPU time of a call that will take over ten minutes."""
    seconds = 0.0  # in one cell
    draws = plan.draws.count if any(stage.random for stage in plan.stages) else 0
    for group in plan.groups:
        rows, columns = inputs.members * (plan.window or len(plan.span)), len(group.columns)
        once = plan.method.seconds(group.links, rows, plan.draws)
        if not plan.method.linear:
            seconds += once * (1 + draws * plan.replaces_series)
            continue
        # Each series of a graph is replaced in turn.
        repeats = draws * (len(group.links.sources) if plan.replaces_series else 1)
        seconds += once * (1 + repeats) + _PER_PRODUCT * rows * columns * (columns + repeats)
        seconds += _PER_PRODUCT * repeats * columns**3
        seconds += _PER_LINK_ROW * rows * (group.slots.size + draws * 10 * plan.cell_by_cell)
        seconds += _PER_CALL * plan.cell_by_cell
    cells = math.prod(inputs.grid.sizes.values()) * max(1, len(plan.window_starts))
    if (seconds := cells * seconds) > _LONG_SECONDS:
        time = f"{seconds / 3600:,.0f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        warn(
            f"This will take roughly {time} of CPU time if all {cells:,} cells hold data. For "
            "less, take a smaller region or a coarser grid, fewer series or lags, a lower "
            "n_resamples, or a linear method with its default test. A cluster can share the work."
        )
