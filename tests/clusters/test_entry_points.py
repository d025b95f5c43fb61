"""A lazy result computes by every entry point of dask."""

import dask
import pytest

import xcausal
from tests.clusters.archives import index_for, noise
from tests.support import assert_same

FIELD = noise(rows=4, columns=18)
INDEX = index_for(FIELD)

RESULTS = {
    "corrected": lambda field: xcausal.flow(INDEX, field),
    "both ways": lambda field: xcausal.flow_between(field, INDEX),
    "corrected later": lambda field: xcausal.flow(INDEX, field).causal.with_significance(
        correction="fdr", over="lon"
    ),
    "masked": lambda field: xcausal.flow(INDEX, field).causal.masked(),
    "combined": lambda field: xcausal.flow(
        INDEX, field.drop_vars("lat").rename(lat="member")
    ).causal.combine("member"),
}

LOCAL = {
    "compute": lambda result: dask.compute(result)[0],
    "compute two": lambda result: dask.compute(result, result.flow.sum())[0],
    "unoptimized": lambda result: dask.compute(result, optimize_graph=False)[0],
    "persist": lambda result: dask.persist(result)[0].compute(),
    "own persist": lambda result: result.persist().compute(),
    "optimize": lambda result: dask.optimize(result)[0].compute(),
    "delayed": lambda result: dask.delayed(lambda loaded: loaded)(result).compute(),
}


@pytest.mark.parametrize("name", RESULTS)
def test_on_threads(name):
    with dask.config.set({"array.chunk-size": "400kB"}):
        lazy, expected = RESULTS[name](FIELD.chunk(time=365)), RESULTS[name](FIELD)
    for compute in LOCAL.values():
        assert_same(compute(lazy), expected)


@pytest.mark.parametrize("name", RESULTS)
def test_no_fused_tasks_differ_by_a_short_hash_alone(name, monkeypatch):
    """Where two such hashes happen to be equal, one variable gets the other's values."""
    rename, names = dask.optimization.default_fused_keys_renamer, {}

    def watched(keys):
        short, whole = (
            each if isinstance(each, str) else each[0]
            for each in (rename(keys), rename(keys, None))
        )
        assert short == whole or names.setdefault(short[:-5], whole) == whole
        return rename(keys)

    monkeypatch.setattr(dask.optimization, "default_fused_keys_renamer", watched)
    with dask.config.set({"array.chunk-size": "400kB"}):
        lazy = RESULTS[name](FIELD.chunk(time=365))
    for compute in LOCAL.values():
        names.clear()
        compute(lazy)


def test_on_a_cluster(client):
    lazy, expected = (RESULTS["both ways"](each) for each in (FIELD.chunk(time=365), FIELD))
    assert_same(dask.compute(lazy)[0], expected)
    assert_same(client.compute(lazy).result(), expected)
    assert_same(client.persist(lazy).compute(), expected)
