"""What a computed result found, in words: its significant share, its strongest links, its gaps."""

import math
import re
from contextlib import suppress

import numpy as np
import xarray as xr

from xcausal.inputs.grid import Grid, UnknownAreas
from xcausal.methods.outputs import Status
from xcausal.methods.pcmci.marks import LinkMark
from xcausal.preprocessing.region_masks import REGION
from xcausal.results.ensemble import LEAST_AGREEMENT
from xcausal.results.layout import (
    LAG_DIMS,
    has_estimate,
    is_network,
    main_variable,
    self_links,
    strengths,
)
from xcausal.results.masks import PARTS
from xcausal.results.recipe import Recipe, as_text
from xcausal.results.vocabulary import signed_variable
from xcausal.results.wording import counted, entries, listed, percent, steps

#: Maps along these dimensions get a line each, unless that makes more lines than this.
_APART, _MOST_LINES = ("direction", "source", "target", "season"), 12

#: The statuses that need more than their names.
_STATUS_WORDS = {
    Status.SEARCH_TOO_LARGE: "PCMCI+ gave up (status 6): too many series are linked within one "
    "step. Lower pc_alpha, or use fewer or less alike series.",
    Status.TOO_SLOW: "The source is too slow to test (status 7): without its cycles and its slow "
    "change it is still a smooth curve, which would seem to drive any series that bends. Use a "
    "source that varies from year to year.",
    Status.TOO_FAST: "Anomalies that cross well over one cell a step have no speed (status 8). "
    "Use shorter steps, or wider cells.",
    Status.NO_MEMORY: "Anomalies that do not outlast a step have no speed (status 9). Use shorter "
    "steps, or a wider neighborhood.",
}


class Extent:
    """The `present` entries of a result, of which a mask covers a share: by area, or by count."""

    def __init__(self, result: xr.Dataset, present: xr.Variable) -> None:
        # The positions of a graph's nodes are no cells.
        of_links = [name for name, c in result.coords.items() if {"source", "target"} & {*c.dims}]
        grid = Grid.of(result.drop_vars(of_links))
        is_map = set(grid.dims) <= set(present.dims) and grid.dims != (REGION,)
        self.map_dims = grid.dims if is_map else ()
        self.weights, self.whole = present * 1.0, "cells"
        if not self.map_dims:
            self.whole = "links" if is_network(result.attrs) else "estimates"
        with suppress(UnknownAreas):
            if self.map_dims and grid.kind != "stations" and grid.areas.values.any():
                self.weights = present * grid.areas
                self.whole = "section" if grid.kind == "section" else "area"

    def share(self, mask: xr.Variable, by: tuple[str, ...] = ()) -> xr.Variable:
        """The share in which `mask` is true, along the dimensions `by`; 0 of nothing."""
        covered = self.weights * mask
        summed = [dim for dim in covered.dims if dim not in by]
        total = self.weights.set_dims(dict(covered.sizes)).sum(summed, skipna=False)
        return covered.sum(summed, skipna=False) / total.where(total > 0, 1)

    def amount(self, mask: xr.Variable) -> str:
        """Such as "43%" of a map, or else a count."""
        if self.map_dims:
            return percent(float(self.share(mask)))
        return f"{int((self.weights * mask).sum()):,}"

    def part(self, mask: xr.Variable) -> str:
        """Such as "43% of the area", or "3 of the 12 links"."""
        total = "" if self.map_dims else f"{int(self.weights.sum()):,} "
        return f"{self.amount(mask)} of the {total}{self.whole}"


def findings(result: xr.Dataset) -> list[str]:
    """One line for each thing found."""
    if not has_estimate(result.variables["status"]).values.any():
        return ["Nothing: there is no estimate.", *_coverage(result)]
    if "significant" not in result:
        ranges = [(name, result[name].min(), result[name].max()) for name in strengths(result)]
        return [*(f"{n} runs from {a:.3g} to {b:.3g}." for n, a, b in ranges), *_coverage(result)]
    sizes = result["significant"].sizes
    nodes = ("source", "target") if is_network(result.attrs) else ()
    dims = [dim for dim in _APART if dim in sizes and dim not in nodes]
    while math.prod(sizes[dim] for dim in dims) > _MOST_LINES:
        dims.pop()
    lines = []
    for at in np.ndindex(*(sizes[dim] for dim in dims)):
        part = result.isel(dict(zip(dims, at, strict=True)))
        recipe, labels = Recipe.of(part), []
        if set(dims) - {"season"}:
            labels.append(f"{recipe.name('source')} → {recipe.name('target')}")
        if "season" in dims and "season" in recipe.selected:
            labels.append(recipe.selected["season"])
        first, *rest = _of_link(part.squeeze()) if part["significant"].size == 1 else _of_map(part)
        words = " ".join([first, *_of_curve(part.squeeze()), *rest, *_overall(part)])
        lines.append(f"{', '.join(labels)}: {words}" if labels else words)
    if result.attrs.get("analysis") == "precursors" and not sizes and REGION in result:
        lines.append(f"All the years together choose {counted(int(result[REGION].max()), REGION)}.")
    return [*lines, *_strongest_links(result), *_coverage(result)]


def _tested(result: xr.Dataset) -> xr.Variable:
    """The entries that were tested. A graph's self links would only swell the count."""
    tested = has_estimate(result.variables["status"])
    if "strongest" not in Recipe(result.attrs).settings:
        tested = tested & result.variables["p_value"].notnull()
    if {"source", "target"} & set(result.dims):
        tested = tested & ~self_links(result.variables, result.attrs)
    has_pairs = {"source", "target"} <= result.indexes.keys() & result.dims
    if result.attrs.get("analysis") == "graph" and has_pairs and "lag" in result.variables:
        tested = tested & ~_repeated_at_lag_0(result, tested)
    return tested


def _repeated_at_lag_0(result: xr.Dataset, tested: xr.Variable) -> xr.Variable:
    """At lag 0, a → b and b → a are one link. A significant entry stands for it, else the first."""
    # 2 if significant at lag 0, 1 if only tested there, and else 0.
    rank = tested * (result.variables["lag"] == 0) * (1 + result.variables["significant"])
    sources, targets = (result[role].values.astype(str) for role in ("source", "target"))
    same = xr.Variable(("source", "target"), sources[:, None] == targets)
    back = rank.isel(source=same.argmax("source"), target=same.argmax("target"))
    back = back * (same.any("source") & same.any("target"))  # a slice may lack the way back
    is_second = xr.Variable(same.dims, sources[:, None] > targets)
    return (rank > 0) & ((rank < back) | ((rank == back) & is_second))


def _of_map(result: xr.Dataset) -> list[str]:
    """How much is significant, with which sign, and where members or picks differ."""
    given, tested = result.variables, _tested(result)
    if not tested.values.any():
        return ["Nothing was tested."]
    extent, found = Extent(result, tested), (given["significant"] == 1) & tested
    words = f"Significant in {extent.part(found)}{' with an estimate' if extent.map_dims else ''}"
    others = [dim for dim, size in found.sizes.items() if dim not in extent.map_dims and size > 1]
    if extent.map_dims and others:
        words += f", on average over the {entries(others)}"
        for dim in [dim for dim in LAG_DIMS if dim in others and found.values.any()]:
            shares = extent.share(found, (dim,)).values
            peak = result[dim].values[shares.argmax()]
            words += f" (most at {dim} {peak}: {percent(shares.max())})"
    parts = [
        f"The {part[:-1]} effect is significant in {extent.part(given[f'{part}significant'] == 1)}."
        for part in PARTS
        if f"{part}significant" in given
    ]
    lines, signed = [f"{words}."], signed_variable(result)
    if not found.values.any():
        return lines + parts

    if signed and not (found & given[signed].isnull()).any():  # undirected links have none
        up, down = (extent.amount(found & (sign * given[signed] > 0)) for sign in (1, -1))
        lines.append(f"The {signed.replace('_', ' ')} is positive in {up} and negative in {down}.")
    lines += parts
    if "coefficient_agreement" in result.data_vars:
        split = found & (given["coefficient_agreement"] < LEAST_AGREEMENT - 1e-9)
        agree = f"{LEAST_AGREEMENT:.0%} of members agree in sign"
        if split.values.any():
            lines.append(f"In {extent.part(split)} it is significant although under {agree}.")
        else:
            lines.append(f"Wherever it is significant, at least {agree}.")
    for dim in _picked(result):
        labels = given[dim]
        known = np.unique(labels.values[(labels.notnull() & (labels != "")).values])
        ranked = sorted(known, key=lambda each: -float(extent.share(labels == each)))
        winners = (f"{as_text(each)} in {extent.amount(labels == each)}" for each in ranked)
        lines.append(f"The strongest {dim} is {listed(winners)}.")
    return lines


def _of_curve(result: xr.Dataset) -> list[str]:
    """Of one link at several lags: where it is significant, and its greatest estimate."""
    dims, name = result["significant"].dims, signed_variable(result) or main_variable(result)
    if len(dims) != 1 or dims[0] not in LAG_DIMS or dims[0] not in result.coords:
        return []
    [dim], recipe = dims, Recipe.of(result).calls[0]
    found = result["significant"].values == 1
    # A negative gain is a loss, however large.
    sizes = result[name].values if name == "gain" else abs(result[name].values)
    sizes = np.where(found | ~found.any(), sizes, np.nan)
    if np.isnan(sizes).all():
        return []
    peak = result.isel({dim: np.nanargmax(sizes)})
    greatest = f"at a {dim} of {steps(recipe, peak[dim].item())}: {_values(peak)}."
    if not found.any():
        return [f"The greatest estimate is {greatest}"]
    lags = steps(recipe, result[dim].values[found].tolist())
    if found.sum() == 1:
        return [f"That is {greatest}"]
    return [f"Those are at {dim}s of {lags}.", f"The greatest is {greatest}"]


def _picked(result: xr.Dataset) -> list[str]:
    """The variables that hold the labels of what `strongest` picked."""
    picks = Recipe(result.attrs).settings.get("strongest", [])
    return [pick["dim"] for pick in picks if pick["dim"] in result]


def _of_link(result: xr.Dataset) -> list[str]:
    """A single estimate, with its interval and its verdict."""
    p_value = result["p_value"].item()
    adjusted = result.data_vars.get("adjusted_p_value", result["p_value"]).item()
    p = f"adjusted p = {adjusted:.2g}" if adjusted > p_value else f"p = {p_value:.2g}"
    is_found = result["significant"].item() == 1
    verdict = f"{'Significant' if is_found else 'Not significant'} ({p})"
    if "link" in result.data_vars and result["link"].item() == LinkMark.REVERSED:
        verdict = f"The link points the other way ({p})"
    lines = [f"{verdict if is_found or p_value >= 0 else 'Not tested'}: {_values(result)}."]
    own, recipe = result.data_vars.get("unguarded_p_value"), Recipe(result.attrs)
    if own is not None and own.item() <= recipe.alpha < p_value:
        lines.append(f"It was set aside as a possible echo; without the guard, p = {own:.2g}.")
    if "coefficient_agreement" in result:
        share = result["coefficient_agreement"].item()
        only = "Only " if share < LEAST_AGREEMENT - 1e-9 else ""
        members = recipe.settings.get("members", {}).get(recipe.settings.get("combined")) or 0
        whole = "members"
        if (absent := members - int(result.get("n_members", members))) > 0:
            whole = f"all {members} members ({absent} without an estimate)"
        lines.append(f"{only}{share:.0%} of {whole} have the sign of the mean.")
    for dim in _picked(result) if is_found else ():
        lines.append(f"The strongest {dim} is {as_text(result[dim].values[()])}.")
    return lines


def _values(result: xr.Dataset) -> str:
    """The numbers that state one estimate."""
    names = [main_variable(result), signed_variable(result), *(f"{p}effect" for p in PARTS)]
    names += ["skill", "baseline_skill"]
    return "; ".join(_value(result, n) for n in dict.fromkeys(names) if n and n in result)


def _value(result: xr.Dataset, name: str) -> str:
    words, units = f"{name} = {result[name].item():.3g}", result[name].attrs.get("units", "1")
    # UDUNITS has no nats, so the long name of a flow carries its whole unit.
    if nats := re.search(r"\((nats\b.*)\)$", result[name].attrs.get("long_name", "")):
        units = nats[1]
    if units != "1" and name != "coefficient":  # a coefficient's give only the part that is time
        words += f" {units}"
    if f"{name}_lower" not in result or f"{name}_upper" not in result:
        return words
    return f"{words} ({result[f'{name}_lower'].item():.3g} to {result[f'{name}_upper'].item():.3g})"


def _overall(result: xr.Dataset) -> list[str]:
    """The p-values of a whole map and of a change over the windows, and gains of no use."""
    lines, alpha = [], Recipe(result.attrs).alpha
    for name, words in {
        "field_p_value": "The map as a whole has p",
        "change_p_value": "The test of a change over time gives p",
    }.items():
        p = result.data_vars.get(name)
        if p is not None and p.size == 1:
            lines.append(f"{words} = {p.item():.2g}.")
        elif p is not None:
            part = Extent(result, p.variable.notnull()).part(p.variable <= alpha)
            lines.append(f"{words} ≤ {alpha:g} in {part}, uncorrected.")
    if "skill" in result:
        # A baseline that overfits can be beaten by a forecast that is itself worthless.
        useless = (result.variables["significant"] == 1) & (result.variables["skill"] <= 0)
        if useless.values.any():
            where = f" in {Extent(result, _tested(result)).part(useless)}" if useless.ndim else ""
            lines.append(f"Despite the gain, the forecast is no better than the mean{where}.")
    return lines


def _strongest_links(result: xr.Dataset) -> list[str]:
    """Of one graph, the strongest links between different nodes."""
    dims = set(result["significant"].dims)
    if not is_network(result.attrs) or dims - {*LAG_DIMS} != {"source", "target"}:
        return []
    values = result[main_variable(result)]
    found = (result.variables["significant"] == 1) & _tested(result)
    sizes = np.where(found.transpose(*values.dims), abs(values.values), np.nan)
    lines, count = [], int(found.sum())
    for flat in np.argsort(-sizes, axis=None)[: min(count, _MOST_LINES)]:
        one = result.isel(dict(zip(values.dims, np.unravel_index(flat, sizes.shape), strict=True)))
        lags = {dim: one[dim].item() for dim in LAG_DIMS if dim in dims}
        ends, note = [str(one[role].item()) for role in ("source", "target")], ""
        if "link" in one and one["link"] != LinkMark.DIRECTED:
            note = f" ({LinkMark(int(one['link'])).name.lower()})"
        elif "link" not in one and result.attrs.get("analysis") == "graph" and one.get("lag") == 0:
            note = " (no direction)"
        link = " — ".join(sorted(ends)) if note else " → ".join(ends)
        at = "".join(f" at {dim} {lag}" for dim, lag in lags.items())
        lines.append(f"{link}{at}{note}: {_value(one, str(values.name))}")
    if count > _MOST_LINES:
        lines.append(f"and {count - _MOST_LINES:,} weaker ones")
    return lines


def _coverage(result: xr.Dataset) -> list[str]:
    """How many time steps were used, and why some estimates are missing."""
    lines, status = [], result.variables["status"]
    for name, words in (("n_samples", "Time steps used"), ("n_members", "Members used")):
        if name in result and (counts := result[name].where(has_estimate(status))).count():
            ends = dict.fromkeys(f"{int(each):,}" for each in (counts.min(), counts.max()))
            lines.append(f"{words}: {' to '.join(ends)}.")
    gaps = {each: n for each in Status if each != Status.OK and (n := int((status == each).sum()))}
    if gaps:
        names = {each: each.words for each in gaps}
        if "n_members" in result:
            names[Status.TOO_FEW_SAMPLES] = "too few members or samples"
        untested = listed(f"{n:,} ({names[each]})" for each, n in gaps.items())
        lines.append(f"Of {status.size:,} estimates, these have no test: {untested}.")
    return lines + [_STATUS_WORDS[each] for each in gaps if each in _STATUS_WORDS]
