"""Where lazy work is done, on this machine or on a cluster, with a progress bar on a terminal."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any, Protocol, TypeVar

import xarray as xr
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from xcausal.errors import warn

CONNECT_SECONDS = 10

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class Compute(Protocol):
    """Bring data into memory, under a label for the progress bar."""

    def __call__(self, data: Data, label: str) -> Data: ...


@contextmanager
def computing_on(scheduler: str | None) -> Iterator[Compute]:
    """The way to compute: on the cluster at `scheduler`, or else on this machine's threads."""
    try:
        if scheduler is None:
            yield _locally
        else:
            with _connect(scheduler) as client:
                yield partial(_on_cluster, client)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF:"):
            raise
        raise ValueError(f"An input cannot be read ({error}). It may be damaged.") from error


def _locally(data: Data, label: str) -> Data:
    with TqdmCallback(tqdm_class=tqdm, desc=label, unit="task", leave=False, disable=None):
        return data.compute()


def _on_cluster(client: Any, data: Data, label: str) -> Data:
    from distributed import futures_of, progress

    started = data.persist()
    if sys.stderr.isatty() and (futures := futures_of(started, client)):
        with redirect_stdout(sys.stderr):
            progress(futures, notebook=False)
    return started.compute()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs the package 'distributed'. Install it.") from None
    try:
        asyncio.run(asyncio.wait_for(_greet(address), CONNECT_SECONDS))
        client = Client(address, timeout=CONNECT_SECONDS)
    except Exception as error:  # another kind of server may answer with anything
        cause = str(error) or f"nothing within {CONNECT_SECONDS} s"
        raise ValueError(
            f"No dask scheduler answers at {address} ({cause}). Check that it is running there."
        ) from error
    if not client.nthreads():
        warn(f"The cluster at {address} has no workers yet. Waiting for some.")
    return client


async def _greet(address: str) -> None:
    """`Client` itself waits for ever on a port that is open but silent, as a dead tunnel's is."""
    from distributed import Security, connect

    connection = await connect(address, **Security().get_connection_args("client"))
    await connection.close()
