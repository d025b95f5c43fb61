"""The saved format, and what every function that makes or takes a result does with it."""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from enum import IntFlag
from typing import Any

import numpy as np
import xarray as xr

from xcausal.methods.outputs import CAUTION, Output, Status
from xcausal.results.migration import FORMAT, migrated
from xcausal.streaming.graphs import sealed
from xcausal.version import __version__

#: The attributes that hold `Output.combine` and `Output.strength`, so that a reopened result, even
#: of a method that this package does not know, can be combined and masked.
COMBINE, STRENGTH = "xcausal_combine", "xcausal_strength"
#: The attribute that holds the sizes of a new result's dimensions and coordinates.
_SIZES = "xcausal_sizes"
#: The attribute that holds the first and the last time of each run of steps that was used.
TIMES_USED = "times_used"
#: The coordinates along ``window`` that give each window's period as text, and its ends as times.
WINDOW_PERIOD, WINDOW_ENDS = "window_period", ("window_start", "window_end")

#: The dimensions that an analysis adds to those of its inputs.
ADDED_DIMS = ("direction", "source", "target", "delay", "lag", "window", "season")
#: Those that count steps between the source and the target.
LAG_DIMS = ("lag", "delay")


def output_attrs(output: Output, step: str = "step", rate: str = "1") -> dict[str, Any]:
    """A variable's attributes. A rate is per `step`, in words, and has the UDUNITS `rate`."""
    attrs: dict[str, Any] = {"long_name": output.long_name.replace("{step}", step)}
    if output.units is not None:
        attrs["units"] = output.units.replace("{rate}", rate)
    if output.flags is not None:
        kind = "flag_masks" if issubclass(output.flags, IntFlag) else "flag_values"
        attrs[kind] = np.array(list(output.flags), output.dtype)
        attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in output.flags)
    attrs[COMBINE] = output.combine or "none"
    return attrs | ({STRENGTH: 1} if output.strength else {})


def labelled(values: xr.Variable, output: Output, like: xr.Variable) -> xr.Variable:
    """The values as an output, of the same link and on the same grid as the variable `like`."""
    known = like.encoding | like.attrs
    keys = ("source_name", "target_name", "grid_mapping", "cell_measures")
    attrs = output_attrs(output) | {key: known[key] for key in keys if key in known}
    return xr.Variable(values.dims, values.data, attrs)


def file_attrs(analysis: str, main: str) -> dict[str, Any]:
    """What every new result records of itself. There is no date, so that a rerun is identical."""
    return {
        "analysis": analysis,
        "main_variable": main,
        "Conventions": "CF-1.11",
        "title": f"{main.replace('_', ' ').capitalize()} by xcausal.{analysis}",
        "history": f"xcausal {__version__}: {analysis}",
        "xcausal_version": __version__,
        "xcausal_format": FORMAT,
    }


def strengths(result: xr.Dataset) -> list[str]:
    """The variables that measure a link's strength, in a result from `require`."""
    return [str(name) for name in result.data_vars if result.variables[name].attrs.get(STRENGTH)]


def main_variable(result: xr.Dataset) -> str:
    """The variable that a result is about, such as ``flow``, ``effect`` or ``difference``."""
    found = strengths(migrated(result))
    if not found:
        raise ValueError(f"This result holds no flow or effect. Name one of {list(result)}.")
    # A file need not keep the order of its variables.
    recorded = result.attrs.get("main_variable", "flow")
    return str(recorded) if recorded in found else found[0]


def settings_of(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The keywords of the call that made a result, and what was done to it since."""
    return dict(json.loads(attrs.get("settings", "{}")))


def with_settings(attrs: Mapping[Any, Any], **changes: Any) -> dict[str, Any]:
    """A result's attributes, with some of its settings changed."""
    return {**attrs, "settings": json.dumps(settings_of(attrs) | changes)}


def is_network(attrs: Mapping[Any, Any]) -> bool:
    """Whether ``source`` and ``target`` are the same nodes, so that the diagonal is self links."""
    analysis = settings_of(attrs).get("compared_analysis", attrs.get("analysis"))
    return analysis in ("graph", "path_effects")


def self_links(coords: Mapping[Hashable, Any], attrs: Mapping[str, Any]) -> xr.Variable:
    """Where a graph's source is its target; a plain False for other results."""
    if is_network(attrs) and {"source", "target"} <= set(coords):
        ends = [xr.Variable(coords[role].dims, coords[role].data) for role in ("source", "target")]
        return ends[0] == ends[1]
    return xr.Variable((), False)


def has_estimate(status: xr.Variable) -> xr.Variable:
    """Where the status allows a value. After a where(), the status is NaN in what was blanked."""
    untested = (status == Status.NO_REAL_LOGARITHM) | (status == Status.TOO_SLOW)
    return (status == Status.OK) | untested


def caution_bits(caution: xr.Variable) -> xr.Variable:
    """The variable ``caution`` as integers, also after a where()."""
    return caution.fillna(0).astype(CAUTION.dtype)


def apply_along(
    function: Callable[..., Any],
    inputs: Sequence[tuple[Any, Sequence[Hashable]]],
    outputs: Sequence[tuple[Sequence[Hashable], Any]] = (((), float),),
    **options: Any,
) -> Any:
    """`xr.apply_ufunc`, lazily if an input is lazy.

    Each input comes with the dimensions that the function needs whole, and each output is its
    dimensions of that kind and its type.
    """
    is_lazy = any(getattr(each, "chunks", None) is not None for each, _ in inputs)
    return xr.apply_ufunc(
        function,
        *(x.chunk(dict.fromkeys(dims, -1)) if is_lazy and dims else x for x, dims in inputs),
        input_core_dims=[dims for _, dims in inputs],
        output_core_dims=[dims for dims, _ in outputs],
        output_dtypes=[dtype for _, dtype in outputs],
        dask="parallelized",
        keep_attrs=False,
        **options,
    )


def _sizes(result: xr.Dataset) -> dict[str, int]:
    coords = {name: each.size for name, each in result.coords.variables.items()}
    return {str(name): size for name, size in (coords | dict(result.sizes)).items()}


def finished(result: xr.Dataset) -> xr.Dataset:
    """The result as a public function returns it: fit to save as CF, and for dask to compute."""
    result = sealed(result)
    if "xcausal_format" in result.attrs:
        result.attrs[_SIZES] = json.dumps(_sizes(result), sort_keys=True)
    for dim in set(result.dims) & set(result.coords):
        coordinate = result.variables[dim]
        if coordinate.dtype.kind == "f":  # CF forbids the fill value that xarray would add
            coordinate.encoding = coordinate.encoding | {"_FillValue": None}
    return result


def require(result: object, names: Iterable[str], action: str) -> xr.Dataset:
    """The result in today's format, if it has the variables that an action needs."""
    names = list(names)
    if not isinstance(result, xr.Dataset) or not set(names) <= set(result.data_vars):
        needed = f", with its {' and '.join(names)}" if names else ""
        raise ValueError(
            f"{action}() needs the whole Dataset that flow, graph, effect or another analysis "
            f"returned{needed}."
        )
    result = migrated(result)
    if _SIZES not in result.attrs:
        return result

    # xr.concat keeps the attributes of the first part, which need not be true of the others. So
    # note the labels along which results were joined, also if one was selected since.
    joined = list(settings_of(result.attrs).get("joined", []))
    made, now, coords = json.loads(result.attrs[_SIZES]), _sizes(result), result.coords.variables
    renamed = [size for name, size in made.items() if name not in now]
    stacked = {dim for name, each in coords.items() if name in made for dim in each.dims}
    scalars = [name for name, each in coords.items() if not each.ndim and name != "lead"]
    for label in (*result.sizes, *scalars):
        name = str(label)
        is_joined = now[name] > made[name] if name in made else label not in stacked
        if name not in made and now[name] in renamed:
            renamed.remove(now[name])
        elif is_joined and name not in joined:
            joined.append(name)
    return result.assign_attrs(with_settings(result.attrs, joined=joined)) if joined else result
