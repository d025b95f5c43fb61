"""``xcausal demo``: the whole pipeline, on a simulation whose answer is known."""

from argparse import Namespace

from xcausal.analysis import flow_between
from xcausal.cli import outputs
from xcausal.cli.summary import summarise
from xcausal.systems import tropical_sst

_TITLE = "Simulated ocean: the index drives SST, and nothing flows back"


def run(arguments: Namespace) -> None:
    """Map the flow both ways between a simulated ocean and its driver."""
    folder = arguments.output
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the demo's output.")
    folder.mkdir(parents=True, exist_ok=True)
    saved, drawn = folder / "flow.nc", folder / "flow.png"
    outputs.check_paths(saved, drawn)

    print("These data are simulated: 50 years of tropical SST, parts of it driven by one index.")
    ocean = tropical_sst()
    result = flow_between(ocean["sst"], ocean["driver"], test="effective", correction="fdr")
    result.attrs |= {"title": _TITLE, "history": arguments.history}
    print(summarise(result))

    found = result["significant"].sel(direction="from")
    driven = abs(ocean["coupling"]) > 0
    print(f"Of the cells that were found to be driven, {int((found & driven).sum()):,} truly are.")

    outputs.save(result, saved)
    print(f"Result: {saved}")
    outputs.draw(result, drawn, title=_TITLE)
    print(f"Map:    {drawn}")
