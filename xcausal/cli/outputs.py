"""Files that appear whole or not at all, and never in an input's place."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from xcausal.errors import check_choice
from xcausal.plotting import plot

#: For each type of figure, the keyword of `savefig` and the field in it that take a signature.
_FIGURE_TYPES = {
    **dict.fromkeys([".png", ".pdf", ".svg", ".eps"], ("metadata", "Creator")),
    **dict.fromkeys([".jpg", ".jpeg"], ("pil_kwargs", "comment")),
    **dict.fromkeys([".tif", ".tiff"], ("pil_kwargs", "software")),
}


def check_paths(
    result: Path, figure: Path | None, overwrite: bool, inputs: Sequence[Path] = ()
) -> None:
    """Refuse, before the work starts, what could not be written or must not be."""
    outputs = {path: Path(os.path.realpath(path)) for path in (result, figure) if path}
    for path, real in outputs.items():
        # A Zarr store is a folder, and all that it holds is input.
        for source, each in product(inputs, filter(Path.exists, (real, *real.parents))):
            if each.samefile(source):
                raise ValueError(f"{path} would replace the input {source}. Choose another name.")
    if figure is not None:
        if outputs[figure] == outputs[result]:
            raise ValueError(f"The result and the plot are both {result}. Give each its own name.")
        check_choice("type of plot", figure.suffix.lower(), _FIGURE_TYPES)
    if result.suffix.lower() in (*_FIGURE_TYPES, ".csv", ".zarr"):
        raise ValueError(
            f"The result is netCDF, so {result} would be misnamed. Use -o OUT.nc, and --plot for a "
            "figure."
        )
    for path, real in outputs.items():
        if real.exists():
            if not real.is_file():
                kind = "a folder" if real.is_dir() else "not an ordinary file"
                raise ValueError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
            if not os.access(real, os.W_OK):
                raise ValueError(f"Cannot write {path}: it is read-only. Choose another name.")
            if not overwrite and real.stat().st_size and not _is_own(real, path is figure):
                raise ValueError(
                    f"{path} exists, and is not an earlier output of this command. Choose "
                    "another name, or replace it with --overwrite."
                )
        with draft_of(path, trial=True) as draft:
            draft.touch()
            if path is result:
                xr.Dataset().to_netcdf(draft, engine="netcdf4")  # which takes fewer names


def _is_own(path: Path, is_figure: bool) -> bool:
    if is_figure:
        return _signature(path).encode() in path.read_bytes()
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as saved:
            history = str(saved.attrs.get("history"))
            return "p_value" in saved and history.startswith(("xcausal flow", "xcausal demo"))
    except (OSError, RuntimeError, ValueError):
        return False


def _signature(figure: Path) -> str:
    """A line for a figure's metadata. It holds the name, since a paper's PDF can inherit it."""
    return f"Drawn by xcausal as {quote(os.fsencode(figure.resolve().name))}"


def check_drawable(result: xr.Dataset) -> None:
    """Refuse a result with too many panels to draw, without computing it."""
    flow = result["flow"]
    try:
        draw(flow.copy(data=np.broadcast_to(0.0, flow.shape)), None)
    except ValueError as error:
        raise ValueError(f"Leave out --plot, and draw the result in Python. {error}") from None


def draw(result: xr.Dataset | xr.DataArray, path: Path | None, **keywords: Any) -> None:
    """Draw a result's flow, and write the figure if there is a `path`."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # a batch job may inherit a DISPLAY that it cannot reach
    figure = np.ravel(plot(result, **keywords))[0].figure
    plt.close(figure)  # pyplot lets go of it, and it can still be saved
    if path is not None:
        keyword, field = _FIGURE_TYPES[path.suffix.lower()]
        with draft_of(path) as draft:
            figure.savefig(draft, dpi=200, **{keyword: {field: _signature(path)}})


@contextmanager
def draft_of(path: Path, trial: bool = False) -> Iterator[Path]:
    """A draft that replaces `path`, or what it links to, when complete, unless it is a `trial`."""
    real = Path(os.path.realpath(path))
    try:
        # On the same disk, renaming is atomic.
        with TemporaryDirectory(prefix=".xcausal-", dir=real.parent) as drafts:
            yield (draft := Path(drafts, path.name))
            if not trial:
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
                if real.exists():
                    shutil.copymode(real, draft)
                draft.replace(real)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as the second
        cause = getattr(error, "strerror", None) or error
        cause = cause if real.parent.is_dir() else f"there is no folder {real.parent}"
        raise ValueError(f"Cannot write {path}: {cause}. Choose another place.") from error
    except UnicodeEncodeError:
        raise ValueError(f"Cannot write {path}: netCDF needs a path in UTF-8. Rename it.") from None
