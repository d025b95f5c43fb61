"""``xcausal flow`` and ``xcausal demo``: from inputs to a saved result and its figure."""

import asyncio
import sys
from argparse import Namespace
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

import xarray as xr
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from xcausal import tutorial
from xcausal.analysis import flow, flow_between
from xcausal.cli import inputs, outputs, terminal
from xcausal.cli.arguments import flow_keywords
from xcausal.errors import warn
from xcausal.preprocessing.boxes import index
from xcausal.results.description import summary
from xcausal.systems import tropical_sst

#: A field up to this size is read once, and its tiles shared among the cores. Larger ones stream.
IN_MEMORY_BYTES = 500_000_000
CONNECT_SECONDS = 10


def run_flow(arguments: Namespace) -> None:
    """Map the flow. Whatever can be checked is checked before the field's values are read."""
    keywords = flow_keywords(arguments)
    paths = inputs.find_files(arguments.files)
    [main] = (t for t in (arguments.driver, arguments.to, arguments.between) if t is not None)
    places = [inputs.locate(main, arguments.column), *map(inputs.locate, arguments.conditions)]
    every_input = [*paths, *(path for path, _ in places if path is not None)]
    outputs.check_paths(arguments.output, arguments.plot, arguments.overwrite, every_input)

    with ExitStack() as closing:
        client = arguments.scheduler and closing.enter_context(_connect(arguments.scheduler))
        field = inputs.open_variable(paths, arguments.var, "--var", closing, arguments.time)
        indices = [
            name if path is None else inputs.open_index(path, name, arguments.missing, closing)
            for path, name in places
        ]

        def analyse(field: xr.DataArray) -> xr.Dataset:
            series, *given = (index(field, x) if isinstance(x, str) else x for x in indices)
            pair = (field, series) if arguments.driver is None else (series, field)
            analysis = flow if arguments.between is None else flow_between
            return analysis(*pair, given=given, **keywords)

        result = analyse(field)  # lazy, so a bad setting is found at once
        if arguments.plot is not None:
            outputs.check_drawable(result)
        if client:
            from distributed import futures_of, progress

            result = result.persist()
            if sys.stderr.isatty() and (futures := futures_of(result, client)):
                with redirect_stdout(sys.stderr):
                    progress(futures, notebook=False)
        elif field.nbytes <= IN_MEMORY_BYTES:
            with TqdmCallback(tqdm_class=tqdm, desc="reading", leave=False, disable=None):
                field = field.compute()
            result = analyse(field)
        result = result.compute()
    _hand_over(result, arguments.history, arguments.output, arguments.plot)


def _connect(address: str) -> Any:
    """A client of the dask scheduler at `address`."""
    import distributed  # slow to import, and seldom needed

    async def greet() -> None:
        """`Client` waits for ever on a port that is open but silent, as a dead tunnel's is."""
        security = distributed.Security().get_connection_args("client")
        await (await distributed.connect(address, **security)).close()

    try:
        asyncio.run(asyncio.wait_for(greet(), CONNECT_SECONDS))
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except Exception as error:  # another kind of server may answer with anything
        cause = str(error) or f"nothing within {CONNECT_SECONDS} s"
        raise ValueError(
            f"No dask scheduler answers at {address} ({cause}). Check that it is running there."
        ) from error
    if not client.nthreads():
        warn(f"The cluster at {address} has no workers yet. Waiting for some.")
    return client


def run_demo(arguments: Namespace) -> None:
    """Map a simulation whose answer is known, or the observed ocean, with the plain call."""
    folder, name = arguments.output, "observed" if arguments.observed else "flow"
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the demo's output.")
    folder.mkdir(parents=True, exist_ok=True)
    saved, drawn = folder / f"{name}.nc", folder / f"{name}.png"
    outputs.check_paths(saved, drawn, arguments.overwrite)

    if arguments.observed:
        sst = tutorial.sst()
        terminal.show(f"These data are observed: {sst.attrs['source']}.\n")
        result = flow(index(sst, "nino34"), sst)
        title = "Where Niño3.4 drives tropical SST (COBE-SST2, 1958–2009)"
    else:
        ocean = tropical_sst()
        result = flow_between(ocean["sst"], ocean["driver"])
        found = result["significant"].sel(direction="from")
        terminal.show(
            "These data are simulated: 50 years of tropical SST, parts of it driven by one index.\n"
            f"Of the {int(found.sum()):,} cells that were found to be driven, "
            f"{int((found & (abs(ocean['coupling']) > 0)).sum()):,} truly are.\n"
        )
        title = "Simulated ocean: the index drives SST, and nothing flows back"
    _hand_over(result, arguments.history, saved, drawn, title=title)


def _hand_over(
    result: xr.Dataset, line: str, saved: Path, drawn: Path | None, **title: str
) -> None:
    """Save first and print last, so that neither a figure nor a closed pipe costs the result."""
    result = result.assign_attrs(history=line, **title)
    with outputs.draft_of(saved) as draft:
        result.to_netcdf(draft, engine="netcdf4")
    if drawn is not None:
        outputs.draw(result, drawn, **title)
    terminal.show(f"{terminal.for_the_shell(summary(result, width=None))}\n\nResult: {saved}")
    if drawn is not None:
        terminal.show(f"Plot:   {drawn}")
