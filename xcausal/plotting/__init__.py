"""Figures of results. Matplotlib and cartopy are imported when the first one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from xcausal.errors import check_choice

if TYPE_CHECKING:
    from collections.abc import Sequence

    import xarray as xr
    from cartopy.crs import Projection
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

__all__ = ["plot"]


def plot(
    result: xr.Dataset | xr.DataArray,
    variable: str | Sequence[str] = "flow",
    *,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
    projection: Projection | None = None,
    kind: Literal["pcolormesh", "contourf"] = "pcolormesh",
    significance: Literal["stipple", "hatch", "mask"] | None = "stipple",
    mask: xr.DataArray | ArrayLike | None = None,
    percent: bool = False,
    **kwargs: Any,
) -> Any:
    """Draw a result as its dimensions suggest.

    Latitude and longitude give a map; ``source`` and ``target`` with the same labels, a graph;
    one ordered dimension (``lag``, ``window``, latitude), curves; two, a section; none, bars.
    Up to two further dimensions become lettered panels on one scale. A lazy result is computed
    once, and nothing is downloaded.

    Parameters
    ----------
    result
        A result, which may be sliced, averaged or reopened, or any DataArray.
    variable
        The variable of a Dataset to draw, or a list of those with the same units. A result that
        has no ``flow`` gives its main variable, such as ``effect``. Labels and flags are drawn as
        categories, p-values in steps, and ``speed`` with the arrows of its velocity.
    ax
        Axes to draw on, from cartopy or plain, one for each panel. By default, a new figure.
    projection
        A cartopy projection for a new map. By default, one that suits the data. With it, or with
        cartopy's Axes, a graph is drawn on a map, at ``source_lat`` and ``source_lon``.
    kind
        Whether maps and sections show cells or filled contours.
    significance
        Mark what is significant with dots or with lines, ``"mask"`` the rest, or mark nothing.
        A result that was averaged has no significance left to mark.
    mask
        Booleans to use in place of the result's ``significant``.
    percent
        Whether to show a fraction, such as ``normalized_flow``, in percent. ``vmin``, ``vmax``
        and ``levels`` are then in percent too.
    **kwargs
        ``title``, for the figure or a list with one for each panel, and xarray's plot keywords:
        ``cmap``, ``vmin``, ``vmax``, ``center``,
        ``levels``, ``norm``, ``robust``, ``extend``, ``cbar_kwargs``, ``x``, ``y``, ``hue``,
        ``row``, ``col``, ``col_wrap``, ``figsize`` and so on. Any other goes to the matplotlib
        call that draws the values.

    Returns
    -------
    The Axes, or for panels an array of them with one axis for each panel dimension.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xarray as xr
    >>> from xcausal.plotting import plot
    >>> flow = xr.DataArray(
    ...     [[0.02, 0.05, 0.01], [-0.01, 0.03, 0.0]],
    ...     coords={"lat": [-5, 5], "lon": [50, 60, 70]},
    ...     attrs={"source_name": "nino4", "target_name": "sst"},
    ... )
    >>> ax = plot(flow, mask=flow > 0.02)
    >>> ax.get_title()
    'Niño4 → SST'
    >>> plt.close(ax.figure)
    """
    check_choice("kind", kind, ["pcolormesh", "contourf"])
    check_choice("significance", significance, ["stipple", "hatch", "mask", None])

    from xcausal.plotting.choice import choose_view
    from xcausal.plotting.data import select
    from xcausal.plotting.figure import draw
    from xcausal.plotting.view import Options

    options = Options.sort(projection, kind=kind, **kwargs)
    axes = None if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    data, view = choose_view(result, select(result, variable, mask, percent), options, axes or [])
    return draw(data, view, axes, significance)
