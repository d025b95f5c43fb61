"""From a study and its aligned series to the engine's plan, refusing what cannot be done."""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from xcausal.engine.plan import LinkGroup, Plan
from xcausal.inputs.series import NODE, TIME
from xcausal.kernels.moments import Array, Column, reach_of
from xcausal.kernels.records import Codes, check_records
from xcausal.methods.base import Draws, Links
from xcausal.methods.order import ROWS_PER_SLOPE
from xcausal.methods.removal import FEWEST_YEARS, Removal, precision_of
from xcausal.pipeline.aligned import AlignedInputs
from xcausal.pipeline.limits import check_memory, check_span, warn_of_long_work
from xcausal.pipeline.settings import Settings
from xcausal.pipeline.study import Study
from xcausal.significance.whole_map import MAP_CORRECTIONS
from xcausal.timeaxis.months import is_season_list, months_of

#: The covariance matrix of this many lagged columns takes 2 GB.
MAX_COLUMNS = 16_000


def make_plan(study: Study, settings: Settings, inputs: AlignedInputs) -> Plan:
    """The plan: which columns each group of links needs, and on which steps."""
    timeline, each_series = inputs.timeline, inputs.numbered
    _refuse_constants(study, inputs)
    check_span(inputs)
    method = settings.method.bind(study.names, timeline.step_length)
    delays = settings.delay if isinstance(settings.delay, tuple) else (settings.delay,)
    lags = 1 if method.lags is None else len(method.lags)
    depth = lags * len(delays)
    scanned = {"delay": depth} if isinstance(settings.delay, tuple) else {}
    groups, spans = [], []
    for links, places in study.links:
        for number, delay in enumerate(delays):
            columns, span = _columns(method, links._replace(delay=delay), settings, inputs)
            slots = places[..., None] * depth + number + np.arange(lags)
            groups.append(LinkGroup(links._replace(delay=delay), columns, slots))
            spans.append(span)
    span = range(min(each.start for each in spans), max(each.stop for each in spans))
    if settings.correction in MAP_CORRECTIONS:
        _check_whole_map(study, settings, inputs)

    echo_by, mediators = settings.echo_by, getattr(method, "via", ())
    plan = Plan(
        method=method,
        stages=settings.stages,
        groups=tuple(groups),
        link_sizes=study.sizes | (scanned if method.lags is None else {"lag": depth}),
        alpha=settings.alpha,
        draws=Draws(settings.n_resamples, settings.seed or 0),
        min_samples=settings.min_samples,
        window=cast(int | None, settings.window),
        stride=cast(int, settings.stride),
        first_shared=inputs.shared_span.start,
        cell_counts=inputs.cell_counts,
        resolutions=tuple(precision_of(each.values.dtype) for each in each_series),
        span=span,
        clock=timeline.clock(np.array(span)),
        anomalies=settings.anomalies,
        conditions=tuple(each for each in groups[0].links.given if each not in mediators),
        unpooled=tuple(
            n
            for n, each in enumerate(each_series)
            if inputs.members > 1 and settings.pool not in each.values.dims
        ),
        echo_guard=settings.echo_guard,
        echo_by=echo_by and (echo_by[0].bind(study.names, timeline.step_length), echo_by[1]),
    )
    if plan.anomalies and Removal.for_record(plan.clock) is None:
        raise ValueError(
            f"The inputs share only {timeline.span(np.array(span))}, and removing an annual cycle "
            f"takes {FEWEST_YEARS} years. Use a longer record; or subtract a climatology from each "
            "input yourself, and pass anomalies=False."
        )
    if plan.window and not plan.window_starts:
        raise ValueError(
            f"window={plan.window} is longer than the {span.stop - plan.first_shared} steps that "
            "the inputs share. Use a shorter window."
        )
    check_memory(plan, inputs, held_whole=settings.correction == "cluster")
    for each in inputs.series:
        if each.values.chunks is None:  # nothing lazy is computed to be checked
            method.check_values(each.name, each.values.values)
    warn_of_long_work(plan, inputs)
    return plan


def _check_whole_map(study: Study, settings: Settings, inputs: AlignedInputs) -> None:
    """Refuse a call whose maps the surrogates of an index cannot stand for."""
    asked, counts = f"correction={settings.correction!r}", inputs.cell_counts
    if settings.window is not None:
        raise ValueError(
            f"{asked} needs the same surrogates in all the maps that it corrects together, and "
            'each window has its own. Use correction="fdr". To test for change, see change_p_value.'
        )
    ends = ((x, y) for links, _ in study.links for x in links.sources for y in links.targets)
    if study.kind == "graph" or any(counts[x] == counts[y] > 1 for x, y in ends):
        raise ValueError(
            f"{asked} needs an index at one end of each link, whose surrogates serve all "
            'cells. A graph, and a link between two fields, have none. Use correction="fdr".'
        )
    if settings.correction == "cluster" and not inputs.grid.has_patches:
        raise ValueError(
            f"{asked} joins cells that share an edge, but the dimensions {list(inputs.grid.sizes)} "
            'form no map, mesh or section. Use correction="max" or "fdr".'
        )
    if settings.correction != "max":
        _ = inputs.grid.areas  # a mesh whose areas are unknown is refused before the work


def _refuse_constants(study: Study, inputs: AlignedInputs) -> None:
    """Refuse an index in memory that has no two different values. A field's cell gets a status."""
    first = 0
    for each in inputs.series:
        values, nodes = each.values.variable, each.values.sizes.get(NODE, 1)
        if set(values.dims) <= {NODE, TIME} and values.chunks is None:
            records = values.transpose(TIME, ...).values.reshape(1, -1, nodes)
            records = check_records(records, each.codes or Codes()).values[0].astype(float)
            least, most = np.fmin.reduce(records), np.fmax.reduce(records)
            for node in np.flatnonzero(~(most - least > precision_of(values.dtype) * abs(most))):
                value = most[node]
                problem = "has no values" if np.isnan(value) else f"is constant (at {value:g})"
                raise ValueError(
                    f"{study.names[first + node]!r} {problem}, so no link to or from it exists. "
                    "Check the selection that made it, or leave it out."
                )
        first += nodes


def _columns(
    method: Any, links: Links, settings: Settings, inputs: AlignedInputs
) -> tuple[tuple[Column, ...], range]:
    """The most columns that a group of links may have, and the steps that its rows cover."""
    timeline, members, fewest = inputs.timeline, inputs.members, settings.min_samples
    steps: list[Any] = [each.steps for each in inputs.numbered]
    overlap = _possible_rows([Column(number, 0) for number in links.series], steps)
    if settings.anomalies and not len(overlap):
        raise ValueError(
            "The inputs have no time step in common, from which to remove their cycles and trends. "
            "Use records that share some. If one is meant to end before the other starts, take "
            ".causal.anomalies() of each, and pass anomalies=False with delay=."
        )
    within = range(overlap[0], overlap[-1] + 1) if settings.anomalies else None

    # An order that is chosen can be as low as 1, so that is what the rows must allow.
    series = method.lagged_series(links)
    least = dataclasses.replace(method, max_order=1) if series else method
    columns = least.columns(links)
    rows, reach = _possible_rows(columns, steps, within), reach_of(columns)
    if len(rows) * members < fewest:
        few = f"{len(rows) * members} complete rows, fewer than min_samples={fewest}"
        if not len(overlap):
            raise ValueError(
                f"The inputs have no time step in common, and so {few}. Use records that do."
            )
        first, last = timeline.label(overlap[0]), timeline.label(overlap[-1])
        shared = f"{len(overlap)} steps ({first} to {last})"
        if (len(overlap) - reach) * members < fewest:
            raise ValueError(
                f"The inputs overlap in only {shared}. With lags of up to {reach} that leaves "
                f"{few}. Use longer records or shorter lags, or lower min_samples."
            )
        raise ValueError(
            f"The inputs share {shared}, but in runs too short for lags of up to {reach}: that "
            f"leaves {few}. If you selected a season, pass the full record with season= instead."
        )

    count = len(rows)
    if (season := settings.season) is not None:
        seasons: Any = season if is_season_list(season) else [season]
        counts = [int(np.isin(timeline.months(rows), months_of(each)).sum()) for each in seasons]
        if 0 in counts:
            raise ValueError(
                f"No row ends in season={seasons[counts.index(0)]!r}: the inputs lack those "
                "months, or the steps before them. Pass the full record, and let season= select."
            )
        count = max(counts)
    if isinstance(settings.window, int):
        if (in_window := max(settings.window - reach, 0)) * members < fewest:
            raise ValueError(
                f"With lags of up to {reach}, window={settings.window} holds {in_window * members} "
                f"rows, fewer than min_samples={fewest}. Use a longer window, pool members, or "
                "lower min_samples."
            )
        count = min(count, in_window)
    if count * members >= fewest:
        least.check_size(links, count * members)

    start = rows[0] - reach
    if series:
        cap = np.clip(count * members // (ROWS_PER_SLOPE * series), 1, method.max_order)
        columns = dataclasses.replace(method, max_order=int(cap)).columns(links)
        if len(longer := _possible_rows(columns, steps, within)):
            start = min(start, longer[0] - reach_of(columns))
    if len(columns) > MAX_COLUMNS:
        raise ValueError(
            f"{method!r} on {len(links.series):,} series needs {len(columns):,} lagged columns, "
            f"over the limit of {MAX_COLUMNS:,}. Use fewer series, such as regional means, or "
            "fewer lags."
        )
    return columns, within or range(start, rows[-1] + 1)


def _possible_rows(
    columns: Sequence[Column], steps: Sequence[Array], within: range | None = None
) -> Array:
    """The latest times of the rows for whose every column there is a stamp, `within` some steps."""
    inputs = {id(stamps): stamps for stamps in steps}  # a graph's nodes share theirs
    kinds = {(id(steps[series]), lag, change) for series, lag, change in columns}
    needs = {(key, at): inputs[key] for key, lag, change in kinds for at in (lag, lag + change)}
    first = max(stamps[0] + lag for (_, lag), stamps in needs.items())
    last = min(stamps[-1] + lag for (_, lag), stamps in needs.items())
    if within:
        first, last = max(first, within.start + reach_of(columns)), min(last, within[-1])
    rows = np.arange(first, last + 1)
    for (_, lag), stamps in needs.items():
        if stamps[-1] - stamps[0] >= len(stamps):
            rows = rows[np.isin(rows - lag, stamps)]
    return rows
