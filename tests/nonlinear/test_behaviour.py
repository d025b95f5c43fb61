"""What every nonlinear test promises: size, one answer for one link, and clear refusals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.nonlinear.oracles import ask
from xcausal.methods.base import Draws
from xcausal.methods.pcmci.nonlinear import GPDC, CMIknn, CMIsymb

every_test = pytest.mark.parametrize("test", [GPDC(), CMIknn(), CMIsymb(3)], ids=str)


def rain(rng, shape):
    """Six days in ten are dry."""
    return np.maximum(rng.normal(size=shape) - 0.25, 0) ** 1.5


def false_positives(test, sample):
    rng = np.random.default_rng(0)
    return np.mean([ask(test, sample(rng), 19, seed)[1] <= 0.05 for seed in range(200)])


@every_test
@pytest.mark.parametrize("conditions", [0, 1])
@pytest.mark.parametrize("drizzle", [0, 1e-6])
def test_dry_days_keep_the_size(test, conditions, drizzle):
    shape = (100, 2 + conditions)
    rate = false_positives(test, lambda rng: rain(rng, shape) + drizzle * rng.random(shape))
    assert 0.01 <= rate <= 0.095  # three standard errors above 5%


@pytest.mark.parametrize("test", [GPDC(), CMIknn(), CMIsymb()], ids=str)
def test_a_common_driver_is_no_link_once_given(test):
    def sample(rng):
        x, y, z = rng.integers(4, size=(3, 120)) if test == CMIsymb() else rng.normal(size=(3, 120))
        return np.c_[x + z**2, y + z**2, z].astype(float)

    assert false_positives(test, lambda rng: sample(rng)[:, :2]) > 0.9
    assert false_positives(test, sample) <= 0.095


@every_test
def test_a_link_between_rainy_series_is_found(test):
    x, noise, z = rain(np.random.default_rng(1), (3, 300))
    assert ask(test, np.c_[x, np.maximum(x + noise - 0.5, 0), z])[1] == 0.01


@every_test
def test_an_answer_ignores_positions_history_threads_and_units(test):
    rows = rain(np.random.default_rng(2), (120, 6))
    expected = ask(test, rows[:, :5])

    def rearranged(seed):
        order = np.random.default_rng(seed).permutation(6)
        x, y, *z, spare = np.argsort(order)
        tester = test.prepare(rows[:, order], np.arange(6), Draws(99, 0))
        tester(spare, y, z)
        return tester(x, y, z[::-1])

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(rearranged, range(6))) == {expected}
    assert ask(test, 1e-6 * rows[:, :5] + 3) == pytest.approx(expected, abs=1e-9)


@every_test
def test_the_seed_moves_the_p_value_but_not_an_untied_statistic(test):
    rows = np.random.default_rng(3).normal(size=(100, 3))
    statistics, p_values = zip(*(ask(test, rows, seed=seed) for seed in range(4)), strict=True)
    assert len(set(statistics)) == 1
    assert len(set(p_values)) > 1


@every_test
def test_a_constant_or_a_copy_of_a_condition_is_degenerate(test):
    x, y, z = np.random.default_rng(4).normal(size=(3, 90))
    for columns in (z + 300, y, z), (x, -2 * z, z), (0 * x, y, z):
        assert np.isnan(ask(test, np.column_stack(columns))).all()


@every_test
def test_a_perfect_link_and_idle_conditions_give_numbers(test):
    x, z = np.random.default_rng(5).normal(size=(2, 90))
    statistic, p_value = ask(test, np.c_[x, x, z, z, 0 * z])
    assert statistic > 0.3
    assert p_value == 0.01


def test_gpdc_fits_a_target_without_noise():
    x, z = np.random.default_rng(6).normal(size=(2, 90))
    assert ask(GPDC(), np.c_[x, np.sin(z), z])[1] > 0.05


def test_shifts_claim_no_more_than_the_rows_support():
    x = np.random.default_rng(7).normal(size=50)
    assert ask(CMIknn(), np.c_[x, x], draws=999)[1] == 1 / 50


def test_permutations_run_past_one_batch():
    x, z = np.random.default_rng(7).normal(size=(2, 80))
    assert ask(CMIknn(), np.c_[x, x, z], draws=249)[1] == 1 / 250


@pytest.mark.parametrize(("test", "limit"), [(GPDC(), 10_000), (CMIknn(), 30_000)], ids=str)
def test_a_sample_too_large_is_refused_with_the_limit(test, limit):
    test.check_size(limit)
    with pytest.raises(ValueError, match=f"at most {limit:,} rows.*{limit + 1:,}"):
        test.check_size(limit + 1)


def test_more_neighbors_than_rows_are_refused_or_degenerate():
    with pytest.raises(ValueError, match="neighbors=60 needs more than the 50 rows"):
        CMIknn(60).check_size(50)
    assert np.isnan(ask(CMIknn(60), np.random.default_rng(8).normal(size=(50, 3)))).all()


@pytest.mark.parametrize("shape", [(25, 2), (500, 2), (600, 400)])
def test_cmisymb_refuses_continuous_values_without_bins(shape):
    values = np.random.default_rng(9).normal(size=shape)
    with pytest.raises(ValueError, match=r"'sst' looks continuous.*bins=3"):
        CMIsymb().check_values("sst", values)
    with pytest.raises(ValueError, match=r"looks continuous.*bins=3"):
        ask(CMIsymb(), values[:, :2])
    CMIsymb(3).check_values("sst", values)


@pytest.mark.parametrize(
    "values", [[True, False], [0.5, 1.5, np.nan, np.inf, 1e36], [np.nan], range(64)], ids=str
)
def test_cmisymb_takes_any_few_values_as_symbols(values):
    assert CMIsymb().check_values("regime", np.resize(values, (100, 3))) is None


@pytest.mark.parametrize(
    ("kind", "setting", "values"),
    [
        (CMIknn, "neighbors", [0, -1, 1.0, 2.5, np.nan, True, "5", None]),
        (CMIknn, "shuffle_neighbors", [1, 2.5, 10**6]),
        (CMIsymb, "bins", [1, 2.5, 65, "3"]),
    ],
)
def test_bad_settings_are_named(kind, setting, values):
    for value in values:
        with pytest.raises(ValueError, match=setting):
            kind(**{setting: value})
