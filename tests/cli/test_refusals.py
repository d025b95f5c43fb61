"""Bad input gets one line and status 2, and changes no file."""

import os
import socket
from pathlib import Path

import pytest
import xarray as xr

from tests.cli.conftest import older_result
from tests.support import nothing_computes

GOOD = "flow field.nc --from index.csv -o out.nc"


@pytest.fixture
def refused(pair, run, contents):
    older_result().to_netcdf("out.nc")

    def refused(line):
        before = contents()
        ran = run(line)
        assert (ran.status, ran.out) == (2, "")
        assert contents() == before
        [message] = ran.err.splitlines()
        assert message.startswith("error: ")
        return message

    return refused


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required: command"),
        ("demo -o field.nc", "is a file"),
        ("demo -o field.nc/inside", "Not a directory"),
        ("flow field.nc -o out.nc", "--from --to --between is required"),
        ("flow gone.nc --from nino4 -o out.nc", "no file gone.nc"),
        ("flow index.csv --from nino4 -o out.nc", "not a netCDF file"),
        ("flow . --from nino4 -o out.nc", "such as ./*.nc"),
        ("flow field.nc field.nc --from nino4 -o out.nc", "repeated time stamps"),
        (
            "flow field.nc --from nino5 -o out.nc",
            "no file or box nino5. Name a file, or one of nino12",
        ),
        ("flow field.nc --from atl3 -o out.nc", "No cell has its centre in the box"),
        ("flow field.nc --from nino4 --column a -o out.nc", "has no columns"),
        ("flow field.nc --from index.csv:0 --column 0 -o out.nc", "Leave out --column"),
        (f"{GOOD} --to nino4", "not allowed with"),
        (f"{GOOD} --anom", "unrecognized"),
        (f"{GOOD} --var sst", "Choose with --var from 'field'"),
        (f"{GOOD} -o map.png", "--plot for a figure"),
        (f"{GOOD} -o out.zarr", "The result is netCDF"),
        (f"{GOOD} --test shift --seed -1", "--seed must be"),
        (f"{GOOD} --column sst", "with --column or FILE:NAME: 0: 'index'"),
        (f"{GOOD} --method lang", "'liang'"),
        (f"{GOOD} --set order", "KEY=VALUE"),
        (f"{GOOD} --set lag=2", "Choose from step, order, max_order, dt"),
        (f"{GOOD} --set order=1.5", "order"),
        (f"{GOOD} --set independence.bins=3", "no setting 'independence.bins'"),
        (f"{GOOD} --method pcmci --set pc_alpha=0.1,x", "pc_alpha"),
        (f"{GOOD} --method pcmci --set independence=1,2", "independence"),
        (f"{GOOD} --method pcmci --set independence.bins=3", "parcorr has no setting"),
        (f"{GOOD} --method pcmci --set independence=cmisymb", "--set independence.bins=3"),
        (f"{GOOD} --method correlation --set tau_max=40 --plot p.png", "Leave out --plot"),
        (f"{GOOD} --method pte --test permutation", "cannot serve"),
        (f"{GOOD} --season winter", "season"),
        (f"{GOOD} --fdr", "unrecognized"),
        (f"{GOOD} --correction holm", "cluster"),
        (f"{GOOD} --interval 95", "interval"),
        (f"{GOOD} --alpha 5", "alpha"),
        (f"{GOOD} --seed -1 --test phase", "at least 0"),
        (f"{GOOD} -o gone/out.nc", "there is no folder"),
        (f"{GOOD} -o {'x' * 300}", "too long"),
        (f"{GOOD} -o .", "it is a folder"),
        (f"{GOOD} -o ./field.nc", "would replace the input"),
        (f"{GOOD} -o index.csv", "would replace the input"),
        (f"{GOOD} --plot gone/out.png", "there is no folder"),
        (f"{GOOD} --plot out.docx", "'.png'"),
        (f"{GOOD} -o same.png --plot ./same.png", "its own name"),
    ],
)
def test_refused_before_the_field_is_read(refused, line, words):
    with nothing_computes():
        assert words in refused(line)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("option", ["-o", "--plot"])
def test_a_link_to_an_input_is_that_input(refused, link, option):
    link("field.nc", "link.png")
    assert "would replace the input field.nc" in refused(f"{GOOD} {option} link.png")


def test_a_special_file_is_not_replaced(refused):
    os.mkfifo("pipe")
    assert "not an ordinary file" in refused(f"{GOOD} -o pipe")


def test_a_folder_that_cannot_be_written_in(refused):
    """Permissions do not stop root, but a path with no room for the draft's name stops anyone."""
    room = os.pathconf(".", "PC_PATH_MAX") - len(os.fsencode(Path.cwd())) - len("/out.nc") - 5
    folder = Path(*["d" * 99] * (room // 100), "d" * (room % 100))
    folder.mkdir(parents=True)
    with nothing_computes():
        message = refused(f"{GOOD} -o {folder}/out.nc")
    assert message.endswith("out.nc: File name too long. Choose another place.")


def test_an_unknown_missing_mark_points_to_the_option(refused):
    Path("gaps.txt").write_text("1950 0.5\n1951 M\n1952 0.7")
    assert "with --missing" in refused("flow field.nc --from gaps.txt -o out.nc")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda part: part.rename("sst"), "variable 'sst'"),
        (lambda part: part.assign_attrs(units="K"), "units 'K'"),
        (lambda part: part.isel(lon=[0]), "dimensions"),
        (lambda part: part.assign_coords(lon=part.lon - 360), "coordinate 'lon'"),
        (lambda part: part.convert_calendar("noleap"), "calendar 'noleap'"),
        (lambda part: part.mean("time"), "is marked as time"),
        (lambda part: xr.Dataset({"a": part, "b": part}), "--var from 'a', 'b'"),
    ],
)
def test_files_of_different_records(pair, refused, change, words):
    pair[1][:60].to_netcdf("a.nc")
    change(pair[1][60:]).to_netcdf("b.nc")
    message = refused("flow a.nc b.nc --from index.csv -o out.nc")
    assert "Cannot use b.nc" in message
    assert words in message


def test_no_common_period(pair, refused):
    pair[0].to_pandas().shift(240, freq="MS").to_csv("later.csv")
    assert "2000-01 to 2009-12" in refused("flow field.nc --from later.csv -o out.nc")


def test_a_full_disk_keeps_the_older_result(refused, monkeypatch):
    def fail(self, path, **keywords):
        if not self:
            return  # the trial of the path
        path.write_text("half")
        raise RuntimeError("NetCDF: HDF error")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    assert "Cannot write out.nc" in refused(GOOD)


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer(refused, monkeypatch, listens):
    monkeypatch.setattr("xcausal.cli.commands.CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"No dask scheduler answers at {address}" in refused(f"{GOOD} --scheduler {address}")
