"""Every kind of result is described, masked, and saved as CF asks."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite

import xcausal
from tests.support import nothing_computes
from xcausal.methods.outputs import P_VALUE, STATUS, Caution, Output
from xcausal.results.cautions import notable_cautions
from xcausal.results.description import display
from xcausal.results.layout import file_attrs, output_attrs
from xcausal.results.masks import with_masks
from xcausal.results.vocabulary import METHODS, TESTS, MethodWords

RAW = xcausal.tutorial.sst()[:360, 1::4, ::12]
SST = RAW.causal.anomalies()
MODES = xr.Dataset({name: SST.causal.index(name) for name in ("nino34", "iob")})
NINO = MODES.nino34
RUNS = xr.concat([SST, SST.roll(lon=1)], "member")

KINDS = {
    "flow": lambda: SST.causal.flow_between(NINO, correction="fdr", interval=0.95),
    "windows": lambda: xcausal.flow(NINO, MODES.iob, window="10Y", stride="5Y", delay=[0, 2]),
    "seasons": lambda: SST.causal.flow_from(MODES, season=["DJF", "JJA"], method="pte"),
    "joint": lambda: SST.causal.flow_from(MODES, joint=True, interval=0.95),
    "area": lambda: SST.causal.flow_from(NINO, correction="area", n_resamples=19, rng=2**40),
    "graph": lambda: MODES.causal.graph(method="pcmci"),
    "pcmciplus": lambda: MODES.causal.graph(method="pcmciplus"),
    "effect": lambda: SST.causal.effect_of(NINO, via=MODES.iob, lags=[0, 3]),
    "paths": lambda: MODES.causal.path_effects([("nino34", "iob", 1), ("iob", "iob", 1)]),
    "seasonal": lambda: xcausal.effect(
        NINO.causal.seasonal_mean("MAM"), SST.causal.seasonal_mean("JJA"), lags=0, order=0
    ),
    "combined": lambda: RUNS.causal.flow_from(NINO, interval=0.95).causal.combine("member"),
    "comparison": lambda: xcausal.compare(
        *(part.causal.effect_of(NINO, lags=[0, 3]) for part in (SST[180:], SST[:180]))
    ),
    "peak": lambda: result("effect").causal.strongest("lag"),
    "driver": lambda: result("seasons").causal.strongest("source"),
}


@cache
def result(kind):
    return KINDS[kind]()


def words(described):
    return " ".join(str(described.causal.describe()).split())


@pytest.mark.parametrize("kind", KINDS)
def test_it_saves_as_cf_and_reads_the_same(kind, tmp_path):
    path = tmp_path / "result.nc"
    result(kind).to_netcdf(path)
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        [(checks, _)] = suite.run_all(dataset, ["cf:1.11"]).values()
    errors = [c.msgs for c in checks if c.weight == BaseCheck.HIGH and c.value[0] < c.value[1]]
    assert not errors, str(errors)
    reopened = xr.load_dataset(path)
    assert words(reopened) == words(result(kind))
    assert reopened.causal.masked()[reopened.main_variable].count() == reopened.significant.sum()


@pytest.mark.parametrize("kind", KINDS)
def test_slices_and_lazy_results_are_described(kind):
    whole = result(kind)
    with nothing_computes():
        methods = whole.chunk().causal.describe().methods
    assert methods == whole.causal.describe().methods
    assert "None" not in methods
    for dims in (whole.significant.dims[:1], whole.significant.dims):
        assert "Found -" in words(whole.isel(dict.fromkeys(dims, 1)))


@pytest.mark.parametrize(
    ("kind", "phrase"),
    [
        ("flow", "normalized flows of two directions have different denominators"),
        (
            "flow",
            "nino34 derives from the area-weighted mean over 5°S–5°N, 170°W–120°W (Trenberth 1997)",
        ),
        ("flow", "From nino34 and sst we removed the mean of each calendar month and a linear"),
        ("flow", "a linear trend, the mean of each calendar month and a linear change of that"),
        ("flow", "This guard is xcausal's own, and empirical"),
        ("flow", "misses true feedback that is weaker than the possible echo"),
        ("windows", "The source led the target by 1 and 3 months"),
        ("windows", "windows of 120 months, 60 months apart"),
        ("joint", "from nino34 and iob to sst. The sources counted as one vector"),
        ("area", "the map holds something, and not where"),
        ("area", "19 surrogates whose Fourier phases over the years"),
        ("effect", "no series drives an earlier one in the order nino34, iob, sst"),
        ("paths", "the graph is true and complete"),
        ("seasonal", "MAM to JJA, 3 months later"),
        ("combined", "Fisher (1932)"),
        ("comparison", "First (1973-01 to 1987-12) minus second (1958-01 to 1972-12)"),
    ],
)
def test_the_description_says(kind, phrase):
    assert phrase in words(result(kind))


def test_the_share_found_is_of_the_area_with_an_estimate():
    one = result("flow").sel(direction="from")
    share = one.significant.where(one.status == 0).weighted(np.cos(np.deg2rad(one.lat))).mean()
    assert f"Significant in {share.item():.0%} of the area" in words(one)


def test_cautions_are_told_only_above_chance():
    one = result("flow").sel(direction="from").copy(deep=True)
    one.caution[:] = 0
    one.caution[0, :4] = 8
    assert notable_cautions(one) == []
    one.caution[:] = 8 * (one.status == 0)
    assert [each.phrase for each in notable_cautions(one)] == ["order too low in 100% of the area"]
    raw = words(RAW.causal.flow_from(NINO, anomalies=False))
    assert "Removed by the call: nothing" in raw
    assert "still has an annual cycle" in raw
    assert "From nino34 we removed" in raw


@pytest.mark.parametrize("caution", Caution)
def test_every_caution_has_words(caution):
    one = result("flow").copy(deep=True)
    one.caution[:] = caution
    assert [each.caution for each in notable_cautions(one)] == [caution]


def test_a_smooth_source_is_said_to_be_untested():
    rising = NINO.copy(data=np.linspace(0, 2, NINO.size) ** 3).drop_attrs()
    for target, verdict in ((MODES.iob, "Not tested"), (RUNS, "Nothing was tested")):
        untested = xcausal.flow(rising, target)
        assert verdict in words(untested)
        assert "too slow to test" in words(untested)
    xr.testing.assert_equal(untested.causal.combine("member").status, untested.status.max("member"))


def test_every_test_has_an_entry():
    assert set(xcausal.significance.TESTS) <= set(TESTS)


def test_chance_flags_more_of_an_ensemble():
    one = result("combined").copy(deep=True)
    one.caution[:], one.status[:] = 0, 0
    one.caution[2] = 8  # a sixth of the map: notable in one member, and not in either of two
    assert notable_cautions(one) == []
    assert len(notable_cautions(one.assign_attrs(settings="{}"))) == 1
    one.caution[:] = 8
    assert "chance gives 9.8%" in words(one)


def test_the_paragraph_gives_true_leads_in_order():
    longer = xcausal.flow(NINO, MODES.iob, method=xcausal.PTE(order=3), delay=2)
    assert "The latest of the source's values led the target by 3 months" in words(longer)
    observed = SST.rename("observed").causal.flow_from(NINO, interval=0.95)
    text = xcausal.compare(result("combined"), observed).causal.describe().methods
    places = [text.index(each) for each in ("removed", "estimated", "regressed", "ensemble mean")]
    assert places == sorted(places)


def test_names_stay_text_in_html():
    named = SST.rename("<script>x").causal.flow_from(NINO)
    for page in (named.causal.describe()._repr_html_(), display(named, as_html=True)):
        assert "<script>" not in page
        assert "&lt;script&gt;x" in page


def test_the_accessor_shows_findings_and_computes_nothing():
    assert "Significant in" in display(result("flow"))
    with nothing_computes():
        assert "Not computed yet" in display(result("flow").chunk(), as_html=True)
        assert "Not computed yet" in repr(result("windows").chunk().isel(window=0).causal)
        assert ".flow_from(" in display(SST.chunk())
    assert "no longer p-values" in display(result("flow").mean("lat", keep_attrs=True))


@pytest.mark.parametrize("tested", [True, False])
def test_a_new_analysis_needs_its_outputs_and_one_entry(tested, monkeypatch, tmp_path):
    entry = MethodWords("gain", ("Gauss (1809), Theoria Motus",), lambda _: ["It was fitted."])
    monkeypatch.setitem(METHODS, "gain", replace(entry, tested=tested, needs_positive="gain"))
    values = {Output("gain", "gain", strength=True): [-1.0, 2.0], STATUS: np.zeros(2, np.int8)}
    if tested:
        values[P_VALUE] = [0.001, 0.001]
    variables = {key.name: xr.Variable("site", v, output_attrs(key)) for key, v in values.items()}
    attrs = {"method": "gain", "test": "robust", "settings": "{}"} | file_attrs("gain", "gain")
    with_masks(variables, {}, attrs, 0.05, "fdr").to_netcdf(tmp_path / "new.nc")
    new = xr.load_dataset(tmp_path / "new.nc")
    assert new.causal.masked().gain.count() == (1 if tested else 2)
    assert ("Significant in 1 of the 2" if tested else "gain runs from -1 to 2") in words(new)
    assert "We estimated the gain (Gauss 1809) from the source to the target. It was" in words(new)


def test_format_1_is_described_and_told_what_to_rerun():
    old = xr.load_dataset(Path(__file__).parents[1] / "promises" / "format-1-maps.nc")
    assert "holds no cautions" in words(old.causal.strongest("member"))
    assert "Bartlett" in str(old.causal.describe().references)
    with pytest.raises(ValueError, match=r"interval=0\.95"):
        xcausal.compare(old, old)


def test_a_mesh_without_areas_is_described_by_its_cells():
    ocean = SST.stack(ncells=["lat", "lon"]).reset_index("ncells").dropna("ncells")
    found = xcausal.flow(NINO, ocean.assign_coords(lat=ocean.lat + np.sin(ocean.lon)))
    share = found.significant.where(found.status == 0).mean().item()
    assert f"Significant in {share:.0%} of the cells" in words(found)


def test_it_saves_to_zarr(tmp_path):
    result("windows").to_zarr(tmp_path / "result.zarr", consolidated=False)
    reopened = xr.open_zarr(tmp_path / "result.zarr", consolidated=False)
    assert words(reopened) == words(result("windows"))


def test_joint_sources_are_combined_and_compared():
    runs = RUNS.causal.flow_from(MODES, joint=True, interval=0.95)
    ensemble = runs.causal.combine("member", min_members=2)
    difference = xcausal.compare(ensemble, result("joint"))
    expected = runs.flow.mean("member", skipna=False) - result("joint").flow
    np.testing.assert_allclose(difference.difference, expected, atol=1e-12)
    assert ensemble.flow.source_name == "nino34, iob"
    assert "Liang (2022)" in words(difference)


def test_a_long_seed_saves_to_netcdf_3(tmp_path):
    result("area").to_netcdf(tmp_path / "result.nc", format="NETCDF3_64BIT")
    assert int(xr.load_dataset(tmp_path / "result.nc").seed) == 2**40


def test_the_period_ends_with_the_shorter_input():
    assert SST.sel(time=slice("1960", "1984")).causal.flow_between(NINO).period == (
        "1960-01 to 1984-12"
    )
