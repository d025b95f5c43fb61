"""Files that appear whole or not at all, and never in an input's place."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from xcausal.errors import check_choice
from xcausal.plotting import plot

_FIGURE_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_DOTS_PER_INCH = 200


def check_paths(result: Path, figure: Path | None, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before the work starts, what could not be written or must not be."""
    outputs = [result] if figure is None else [result, figure]
    for source in inputs:
        for path in outputs:
            if path.exists() and path.samefile(source):
                raise ValueError(f"{path} would replace the input {source}. Choose another name.")
    if figure is not None:
        if os.path.realpath(figure) == os.path.realpath(result):
            raise ValueError(f"The result and the plot are both {result}. Give each its own name.")
        check_choice("type of plot", figure.suffix.lower(), _FIGURE_TYPES)
    if result.suffix.lower() in (*_FIGURE_TYPES, ".csv", ".zarr"):
        raise ValueError(
            f"The result is netCDF, so {result} would be misnamed. Use -o OUT.nc, and --plot for a "
            "figure."
        )
    for path in outputs:
        _check_writable(path)


def _check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise ValueError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"Cannot write {path}: it is read-only. Choose another name.")
    with _draft_of(path) as draft:
        draft.touch()


def check_drawable(result: xr.Dataset) -> None:
    """Refuse a result with too many panels to draw, without computing it."""
    flow = result["flow"]
    try:
        with _figure_of(flow.copy(data=np.broadcast_to(0.0, flow.shape))):
            pass
    except ValueError as error:
        raise ValueError(f"Leave out --plot, and draw the result in Python. {error}") from None


def save(result: xr.Dataset, path: Path) -> None:
    """Write a result as netCDF."""
    with _replacing(path) as draft:
        result.to_netcdf(draft, engine="netcdf4")


def draw(result: xr.Dataset, path: Path, **keywords: Any) -> None:
    """Write the figure of a result's flow."""
    with _figure_of(result, **keywords) as figure, _replacing(path) as draft:
        figure.savefig(draft, dpi=_DOTS_PER_INCH)


@contextmanager
def _figure_of(result: xr.Dataset | xr.DataArray, **keywords: Any) -> Iterator[Any]:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # a batch job may inherit a DISPLAY that it cannot reach
    figure = np.ravel(plot(result, **keywords))[0].figure
    try:
        yield figure
    finally:
        plt.close(figure)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path`, or of what it links to, once it is complete."""
    with _draft_of(path) as draft:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(os.path.realpath(path))


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """The same name in a temporary folder on the same disk, where renaming is atomic."""
    folder = Path(os.path.realpath(path)).parent
    try:
        with TemporaryDirectory(prefix=".xcausal-", dir=folder) as drafts:
            yield Path(drafts, path.name)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as the second
        cause = getattr(error, "strerror", None) or error
        cause = cause if folder.is_dir() else f"there is no folder {folder}"
        raise ValueError(f"Cannot write {path}: {cause}. Choose another place.") from error
