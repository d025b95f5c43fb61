"""The source, target and conditioning series of an analysis, and the links to estimate."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcausal.errors import warn
from xcausal.inputs.grid import saveable
from xcausal.inputs.series import NODE, unlabelled
from xcausal.inputs.variables import Variable, split
from xcausal.kernels.moments import Array
from xcausal.methods.base import Links
from xcausal.preprocessing.boxes import EACH_BOX, EACH_REGION
from xcausal.preprocessing.chosen_years import CHOSEN_ON
from xcausal.preprocessing.named_boxes import node_centres
from xcausal.preprocessing.region_masks import REGION

MAX_NODES = 2_000

_TABLE = xr.Dataset | pd.DataFrame


@dataclass(frozen=True)
class Study:
    """Inputs, and the links between their series, which are numbered in order."""

    #: The name of the public function.
    kind: str
    variables: list[Variable]
    #: The name of each series. A variable with nodes holds several.
    names: list[str]
    #: Groups of links that share rows, each with its (sources, targets) flat positions in `sizes`.
    links: list[tuple[Links, Array]]
    #: The result's dimensions that tell links apart, and their coordinates.
    sizes: dict[str, int]
    coords: dict[Hashable, xr.Variable]
    #: The names of the sources, the targets and the conditions.
    roles: dict[str, list[str]]
    #: The dimension along which a graph's nodes lay.
    nodes: Hashable | None = None
    #: The variables whose seasons the others' seasonal means pair with. By default, years pair.
    pair_with: tuple[int, ...] | None = None


def of_pair(
    source: Any, target: Any, given: Any, dim: str | None, *, both_ways: bool, joint: bool = False
) -> Study:
    """The links from each source, or from all as one, to each target and, `both_ways`, back."""
    sources, targets = split(source, "source", dim), split(target, "target", dim)
    conditions = variables_of(given, "given", dim)
    warn_if_taken_alone("The source", sources, targets)
    warn_if_taken_alone("given", conditions, sources + targets)
    if both_ways:
        warn_if_taken_alone("The source of the flow back", targets, sources)
    variables = with_index_names([*sources, *targets, *conditions])
    names = [variable.name for variable in variables]
    ids = pd.Index([id(each.values.variable) for each in variables])
    if ids.has_duplicates:
        warn(
            f"{names[ids.duplicated().argmax()]!r} is passed twice. Unless one copy is delayed, "
            "every fit with both is degenerate (status 4). Use .drop_vars(), or graph() for all "
            "links at once."
        )

    numbers, first, last = tuple(range(len(names))), len(sources), len(sources) + len(targets)
    roles = {"source": names[:first], "target": names[first:last], "given": names[last:]}
    ours, theirs, held = numbers[:first], numbers[first:last], numbers[last:]
    ours, partners = (ours[:1], ours[1:]) if joint else (ours, ())
    places = np.arange(2 * len(ours) * len(theirs)).reshape(2, len(ours), len(theirs))
    links = [
        (Links(ours, (to,), held, 0, partners), places[0, :, [j]].T) for j, to in enumerate(theirs)
    ]
    if both_ways:
        links += [(Links(theirs, (to,), held), places[1, [i]].T) for i, to in enumerate(ours)]

    labels = {"direction": ["from", "to"]} if both_ways else {}
    if isinstance(source, _TABLE) and not joint:
        labels["source"] = roles["source"]
    if isinstance(target, _TABLE):
        labels["target"] = roles["target"]
    coords: dict[Hashable, xr.Variable] = {name: _text(name, each) for name, each in labels.items()}
    sizes = {name: len(each) for name, each in labels.items()}
    if both_ways:
        ends = [coords.get(role, _text((), roles[role][0])) for role in ("source", "target")]
        pair = [each.set_dims({**ends[0].sizes, **ends[1].sizes}).values for each in ends]
        coords["source_name"] = _text(list(sizes), np.stack(pair))
        coords["target_name"] = _text(list(sizes), np.stack(pair[::-1]))
    kind = "flow_between" if both_ways else "flow"
    return Study(kind, variables, names, links, sizes, coords, roles)


def of_graph(data: Any, nodes: Hashable | None, given: Any, dim: str | None) -> Study:
    """The links from every node to every node."""
    variables = split(data, "data", dim)
    names, values = [variable.name for variable in variables], variables[0].values
    is_table = isinstance(data, _TABLE) and nodes is None
    if not is_table and len(variables) > 1:
        raise ValueError(
            f"nodes= names a dimension of one variable, but there are several: {names}. Select "
            "one, or leave nodes= out to link the variables."
        )
    if not is_table and nodes not in (choices := [d for d in values.dims if d != variables[0].dim]):
        raise ValueError(
            f"A graph of one variable needs nodes=, the dimension along which its series lie: one "
            f"of {choices}, not {nodes!r}. To link variables, put them in a Dataset."
        )
    count = len(names) if is_table else values.sizes[nodes]
    if count < 2:
        raise ValueError(f"A graph needs at least 2 nodes, not {count}. Add series to link.")
    if count > MAX_NODES:
        raise ValueError(
            f"A graph of {count:,} nodes is over the limit of {MAX_NODES:,}. Reduce the field to "
            "regional means or leading modes first, or map one index with flow_from."
        )

    coords: dict[Hashable, xr.Variable]
    if is_table:
        coords = {role: _text(role, names) for role in ("source", "target")}
    else:
        coords = _node_coords(values, nodes)
        variables = [replace(variables[0], values=unlabelled(values, nodes, NODE))]
        names = [str(label) for label in coords["source"].values]
    if not {"source_lat", "source_lon", "source_latitude", "source_longitude"} & set(coords):
        coords |= node_centres(names, [each.values for each in variables] if is_table else [])

    conditions = with_index_names(variables_of(given, "given", dim))
    warn_if_taken_alone("given", conditions, variables)
    roles = {"source": names, "target": names, "given": [each.name for each in conditions]}
    variables, names = variables + conditions, names + roles["given"]
    everyone, held = tuple(range(count)), tuple(range(count, len(names)))
    links = [(Links(everyone, everyone, held), np.arange(count**2).reshape(count, count))]
    sizes = {"source": count, "target": count}
    return Study("graph", variables, names, links, sizes, coords, roles, nodes)


def _node_coords(values: xr.DataArray, nodes: Hashable) -> dict[Hashable, xr.Variable]:
    """The nodes' labels, and their other coordinates as ``source_lat``, ``target_lat`` etc."""
    index = values.get_index(nodes)
    if index.has_duplicates:
        raise ValueError(
            f"The labels of {nodes!r} repeat. Give each node its own, with assign_coords."
        )
    along = {name: each for name, each in values.coords.variables.items() if each.dims == (nodes,)}
    if index.nlevels > 1 or nodes not in along:
        along[nodes] = xr.Variable([nodes], index.map(str) if index.nlevels > 1 else index)
    coords: dict[Hashable, xr.Variable] = {}
    for name, each in along.items():
        kept = saveable(each)
        for role in ("source", "target"):
            key = role if name == nodes else f"{role}_{name}"
            coords[key] = xr.Variable(role, kept.values, kept.attrs, fastpath=True)
    return coords


def _text(dims: Any, labels: Any) -> xr.Variable:
    # Zarr 3 takes text only as objects.
    return xr.Variable(dims, np.array(labels, dtype=object))


def variables_of(inputs: Any, keyword: str, dim: str | None) -> list[Variable]:
    """The variables of a keyword that takes no input, one, or a list."""
    listed = [] if inputs is None else inputs if isinstance(inputs, list | tuple) else [inputs]
    return [variable for each in listed for variable in split(each, keyword, dim)]


def has_regions(variable: Variable) -> bool:
    """Whether it holds several series along ``region``."""
    return variable.values.sizes.get(REGION, 1) > 1


def warn_if_taken_alone(role: str, variables: Sequence[Variable], ends: Sequence[Variable]) -> None:
    """Warn of indices along ``region``, unless they pair with the regions of the other `ends`.

    The patches of `regions` are exempt: to test each alone is to repeat the map that chose them.
    """
    alone = [x for x in variables if has_regions(x) and CHOSEN_ON not in x.values.coords]
    if alone and not any(map(has_regions, ends)):
        warn(
            f"{role} holds {alone[0].values.sizes[REGION]} series along {REGION!r}. Each is taken "
            "alone, in an analysis of its own, so none is conditioned on the others. To condition "
            f"each on the others, pass indices.to_dataset({REGION!r}). If you mean to take each "
            "alone, all is well."
        )


def with_index_names(variables: Sequence[Variable]) -> list[Variable]:
    """The variables, with area means named for their boxes or regions and not for their field."""
    are_paired, named = sum(map(has_regions, variables)) > 1, []
    for each in variables:
        kind, labels = each.values.attrs.get("area_mean"), each.values.coords.get(REGION)
        is_paired = are_paired and has_regions(each)
        if labels is None or kind not in (EACH_BOX, EACH_REGION) or is_paired:
            named.append(each)
        elif kind == EACH_BOX:
            named.append(replace(each, name=", ".join(map(str, labels.values.flat))))
        else:
            which = f"in region {labels.values.item()}" if labels.size == 1 else "by region"
            named.append(replace(each, name=f"{each.name} {which}"))
    return named
