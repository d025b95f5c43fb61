"""The public interface may grow, but what `interface.json` records keeps working.

To record an addition: `python -m tests.promises.test_interface`.
"""

import inspect
import json
from pathlib import Path

import pytest
import xarray as xr

import xcausal
from tests.support import driven
from xcausal.cli import main
from xcausal.methods import METHODS

RECORD = Path(__file__).with_name("interface.json")


def parameters(function):
    signature = inspect.signature(function).parameters.values()
    marks = {inspect.Parameter.KEYWORD_ONLY: "*"}
    return [
        marks.get(each.kind, "") + str(each.replace(annotation=each.empty)) for each in signature
    ]


def signatures():
    accessor = xr.DataArray().causal
    owners = {
        "xcausal": (xcausal, xcausal.__all__),
        "xcausal.systems": (xcausal.systems, xcausal.systems.__all__),
        ".causal": (accessor, [name for name in dir(accessor) if not name.startswith("_")]),
    }
    return {
        f"{prefix}.{name}": parameters(member)
        if callable(member := getattr(owner, name)) and member is not xcausal.CausalWarning
        else []
        for prefix, (owner, names) in owners.items()
        for name in names
    }


def variables():
    index, field = driven(cell=1)
    keywords = {"correction": "fdr", "n_resamples": 19}
    return {
        name: sorted(field.causal.flow_between(index, method=name, **keywords)) for name in METHODS
    }


def recorded(part):
    return json.loads(RECORD.read_text())[part]


def test_signatures_only_grow():
    now = signatures()
    for name, promised in recorded("signatures").items():
        positional = [each for each in promised if not each.startswith("*")]
        assert now[name][: len(positional)] == positional, name
        assert set(promised) <= set(now[name]), name


def test_nothing_is_public_by_accident():
    assert signatures() == recorded("signatures")


def test_results_keep_their_variables():
    now = variables()
    for method, promised in recorded("variables").items():
        assert set(promised) <= set(now[method]), method


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ([], "--version"),
        (["demo"], "-o --output"),
        (["flow"], "--var --from --to --between -o --plot --column --given --method --set"),
        (
            ["flow"],
            "--anomalies --season --test --alpha --fdr --seed --scheduler --missing --output",
        ),
    ],
)
def test_commands_keep_their_flags(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(flags.split()) <= set(words)


if __name__ == "__main__":
    record = {"signatures": signatures(), "variables": variables()}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")
