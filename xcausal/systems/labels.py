"""How every simulation is labelled, and how it carries its true links.

A system is a Dataset with one variable per series, or a DataArray on ``(time, node)``. Its
attribute ``true_links`` is JSON text: a list of ``[source, target]`` or, where the system steps in
whole lags, ``[source, target, lag]``. Text survives netCDF and Zarr, and no analysis reads it.
"""

import json
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xcausal.errors import check_integer
from xcausal.kernels.moments import FILL_THRESHOLD, Array

Seed: TypeAlias = int | np.random.Generator | None
Link: TypeAlias = tuple[str, str] | tuple[str, str, int]

#: The most values that one simulation may hold: 4 GB.
MAX_VALUES = 500_000_000


def describe(title: str, links: Iterable[Link], reference: str | None = None) -> dict[str, str]:
    """The attributes of a system. A series whose own past enters its equation links to itself."""
    attrs = {"title": f"Simulated {title}", "true_links": json.dumps(list(links), default=int)}
    return attrs | ({"references": reference} if reference else {})


def count_members(members: int | None, length: int, series: int) -> int:
    """How many realizations to run, having refused a size that makes no sense or cannot fit."""
    check_integer("length", length, 2)
    if members is not None:
        check_integer("members", members, 1)
    count = 1 if members is None else int(members)
    check_integer("length × series × members", int(length) * series * count, 1, MAX_VALUES)
    return count


def check_bounded(values: Array) -> None:
    """Refuse a simulation that has run off to infinity."""
    if not (abs(values) < FILL_THRESHOLD).all():
        raise ValueError("The simulation diverged. Try another coupling, or a shorter length.")


def as_dataset(
    values: Array, names: Sequence[str], attrs: dict[str, str], members: int | None, dt: float = 1
) -> xr.Dataset:
    """Label values of shape (series, time, members); `members=None` drops the last dimension."""
    system = xr.Dataset(
        {name: (("time", "member"), series) for name, series in zip(names, values, strict=True)},
        {"time": np.arange(values.shape[1]) * dt, "member": np.arange(values.shape[2])},
        attrs,
    )
    return system.isel(member=0, drop=True) if members is None else system


def true_links(
    system: xr.Dataset | xr.DataArray, lags: Iterable[int] | None = None
) -> xr.DataArray:
    """Which series of a simulation enter the equation of which.

    Parameters
    ----------
    system
        A simulation from `xcausal.systems`, also after saving, slicing or dropping series.
    lags
        Adds a ``lag`` dimension with these lags, for a system that steps in whole lags.

    Returns
    -------
    xarray.DataArray
        Booleans on ``source`` and ``target``, labelled like a graph of the system. The diagonal
        says whether a series depends on its own past.

    Examples
    --------
    >>> from xcausal import systems
    >>> links = systems.true_links(systems.tropical_sst())
    >>> bool(links.sel(source="driver", target="sst"))
    True
    >>> bool(links.sel(source="sst", target="driver"))
    False
    """
    if "true_links" not in getattr(system, "attrs", {}):
        raise ValueError(
            "This has no 'true_links' attribute. Pass the whole simulation, as "
            "xcausal.systems returned it: arithmetic and picking one variable can lose it."
        )
    links = {tuple(link) for link in json.loads(system.attrs["true_links"])}
    if isinstance(system, xr.Dataset):
        nodes = [name for name, series in system.data_vars.items() if "time" in series.dims]
    elif "node" in system.coords:
        nodes = np.atleast_1d(system["node"].values).tolist()
    else:
        raise ValueError("A DataArray needs its 'node' coordinate to say which series it holds.")
    coords: dict[str, Any] = {"source": nodes, "target": nodes}
    if lags is None:
        links = {link[:2] for link in links}
    elif any(len(link) == 2 for link in links):
        raise ValueError("This system runs in continuous time, so it has no lags. Omit lags=.")
    else:
        coords["lag"] = list(lags)
    shape = [len(labels) for labels in coords.values()]
    present = np.array([link in links for link in product(*coords.values())], dtype=bool)
    return xr.DataArray(present.reshape(shape), coords, list(coords), name="true_links")
