"""The keywords of `plot`, and the base class of the maps, graphs and charts that heed them."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any, Self

from cartopy.crs import Projection

from xcausal.errors import check_integer
from xcausal.plotting.colors import ColorScale
from xcausal.plotting.data import PlotData
from xcausal.plotting.legend import Entries

_SCALE = ("cmap", "colors", "vmin", "vmax", "center", "levels", "norm", "robust", "extend")
_AXES = ("xscale", "yscale", "xticks", "yticks", "xlim", "ylim")
#: Habits from xarray that have nothing to do here: coordinates are always cell centres in degrees.
_NEEDLESS = ("transform", "infer_intervals", "shading")


@dataclass(frozen=True)
class Options:
    """Everything that the caller said about the figure."""

    kind: str
    projection: Projection | None
    #: For the figure, or a list with one for each panel.
    title: Any = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    row: str | None = None
    col: str | None = None
    col_wrap: int | None = None
    figsize: tuple[float, float] | None = None
    size: float | None = None
    aspect: float | None = None
    xincrease: bool | None = None
    yincrease: bool | None = None
    add_colorbar: bool = True
    add_labels: bool = True
    add_legend: bool | None = None
    cbar_ax: Any = None
    cbar_kwargs: dict[str, Any] = field(default_factory=dict)
    subplot_kws: dict[str, Any] = field(default_factory=dict)
    #: For `colors.choose_scale`.
    scale: dict[str, Any] = field(default_factory=dict)
    #: For ``Axes.set``.
    axes: dict[str, Any] = field(default_factory=dict)
    #: For the matplotlib call that draws the values.
    artist: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def sort(cls, projection: Any, **keywords: Any) -> Self:
        """Sort the keywords. None means the default, as in xarray."""
        given = {k: v for k, v in keywords.items() if v is not None and k not in _NEEDLESS}
        named = {each.name for each in fields(cls)} - {"scale", "axes", "artist"}
        scale, axes, own = (
            {name: given.pop(name) for name in names if name in given}
            for names in (_SCALE, _AXES, named)
        )
        own["subplot_kws"] = dict(own.get("subplot_kws", {}))
        in_subplot_kws = own["subplot_kws"].pop("projection", None)
        own["projection"] = in_subplot_kws if projection is None else projection
        if not isinstance(own["projection"], Projection | None):
            raise ValueError(
                "projection must be a cartopy projection, such as cartopy.crs.Robinson(), "
                f"not {own['projection']!r}."
            )
        check_integer("col_wrap", own.get("col_wrap", 1), 1)
        return cls(scale=scale, axes=axes, artist=given, **own)


class View:
    """A way of drawing some dimensions in one panel. The figure lays out the others.

    A view is chosen before anything is computed. `whole` is the data of all panels together.
    """

    #: A panel's width over its height, and its greatest height in inches.
    aspect, height = 1.6, 2.6
    #: Whether the panel's shape is fixed, as a map's is.
    fixed_aspect = False
    #: The inches below which a panel gets hard to read.
    least_width, least_height = 1.0, 1.4
    most_panels = 36
    #: The axes that all panels share: "x", "y" or both.
    shared = ""
    #: The projection of new axes, for a map.
    projection: Projection | None = None
    #: Of all panels, if values are shown by colour.
    scale: ColorScale | None = None
    #: False if the panel names its own colours.
    needs_colorbar = True

    def __init__(self, dims: tuple[Hashable, ...], options: Options) -> None:
        self.dims, self.options = dims, options

    def prepare(self, whole: PlotData) -> None:
        """Settle what all panels share: their shape, projection and colour scale."""

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        """Draw one panel, whose dimensions are `dims`, with labels on these sides."""
        raise NotImplementedError

    def legend(self, whole: PlotData) -> Entries:
        """The legend's entries for the marks that this view draws."""
        raise NotImplementedError
