"""Each simulation obeys its equations, as checked without the package's estimators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from xcausal import systems
from xcausal.systems.pte_models import MODELS


def regress(target, *regressors):
    """The constant and coefficients of a least-squares fit, and its residuals."""
    design = np.column_stack([np.ones(len(target)), *regressors])
    coefficients = np.linalg.lstsq(design, target)[0]
    return coefficients, target - design @ coefficients


@pytest.mark.parametrize("dt", [0.001, 0.5, 50])
def test_the_sde_has_its_exact_covariances_at_any_step(dt):
    paths = systems.linear_sde(length=2, dt=dt, members=100_000).to_dataarray().values
    covariance = np.array([[9, 2], [2, 8]]) / 1600  # solves A C + C A' + 0.01 I = 0
    lagged = np.exp(-dt) * np.array([[1, 0.5 * dt], [0, 1]]) @ covariance
    expected = np.block([[covariance, lagged.T], [lagged, covariance]])
    np.testing.assert_allclose(np.cov(paths[:, 0], paths[:, 1]), expected, atol=1e-4)


def test_a_series_without_noise_follows_its_driver():
    path = systems.linear_sde(noise=[0, 1], dt=0.001)
    tendency = (0.5 * path.x2 - path.x1).values
    np.testing.assert_allclose(np.diff(path.x1) / 0.001, tendency[:-1], atol=0.05)
    assert path.time[-1] == pytest.approx(9.999)


def test_the_network_has_the_papers_coefficients():
    x = systems.six_node_network(2, length=100_000).to_dataarray().values.T
    coefficients, residuals = regress(x[1:], x[:-1])
    expected = np.zeros((7, 6))
    expected[0] = 0.1, 0.7, 0.5, 0.2, 0.8, 0.3
    weights = {31: -0.6, 12: -0.5, 62: 0.8, 23: 0.7, 44: 0.7, 54: 0.4, 45: 0.2, 65: 0.7, 66: -0.5}
    for link, weight in weights.items():
        expected[link // 10, link % 10 - 1] = weight
    np.testing.assert_allclose(coefficients, expected, atol=0.025)
    np.testing.assert_allclose(np.cov(residuals.T), 4 * np.eye(6), atol=0.06)


@given(st.floats(0, 1), st.floats(0, 1), st.booleans())
def test_the_maps_equal_plain_python_to_the_last_bit(alpha, coupling, anticipatory):
    def f(x):
        return 4 * x * (1 - x)

    x1, x2 = 0.4, 0.1
    for _ in range(199):
        g = (1 - alpha) * f(x1) + alpha * f(f(x1)) if anticipatory else alpha * f(x1)
        x1, x2 = f(x1), (1 - coupling) * f(x2) + coupling * g
    last = systems.logistic_pair(alpha, coupling, anticipatory=anticipatory, length=200).isel(
        time=-1
    )
    assert (last.x1, last.x2) == (x1, x2)


def rossler_trio(_, state):
    u, v, w = state.reshape(3, 3).T
    omega = np.array([1.015, 0.985, 0.95])
    slopes = -omega * v - w + 0.25 * (u[0] - u), omega * u + 0.15 * v, 0.2 + w * (u - 10)
    return np.ravel(slopes, "F")


def lorenz_pair(_, state):
    u, v, w = state.reshape(2, 3).T
    slopes = 10 * (v - u) + 4 * (u[1] - u), [21.5, 20.5] * u - v - u * w, u * v - 8 / 3 * w
    return np.ravel(slopes, "F")


@pytest.mark.parametrize(
    ("simulate", "tendency"),
    [
        (lambda: systems.rossler(0.25, (1.015, 0.985, 0.95), length=100, dt=0.5), rossler_trio),
        (lambda: systems.lorenz_pair(4, length=100, dt=0.0125), lorenz_pair),
    ],
)
def test_oscillators_follow_scipys_integrator(simulate, tendency):
    path = simulate().to_dataarray()
    time = path.time.values
    exact = solve_ivp(tendency, time[[0, -1]], path.values[:, 0], "DOP853", time, rtol=1e-9)
    np.testing.assert_allclose(path, exact.y, atol=0.01)


def test_sampling_and_discarding_pick_from_one_path():
    fine = systems.rossler(length=1000, dt=0.001).to_dataarray()
    coarse = systems.rossler(length=7, dt=0.1, discard=3).to_dataarray()
    np.testing.assert_allclose(coarse, fine[:, 300::100], rtol=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_a_pte_model_reads_exactly_the_lags_that_it_declares(name):
    links = systems.true_links(systems.pte_model(name, length=2), lags=[3, 2, 1])
    past = np.random.default_rng(0).random((2, 3))
    for target, step in zip("xy", MODELS[name], strict=True):
        nudged = past + 0.01 * np.eye(6).reshape(6, 2, 3)
        reads = [step(*other, 0.3, 0.5) != step(*past, 0.3, 0.5) for other in nudged]
        assert reads == links.sel(target=target).values.ravel().tolist()


@pytest.mark.parametrize(
    ("name", "of_x", "of_y", "correlation"),
    [
        ("linear", [0, 0.6, 0.5, 0, 0], [0, 0, 0.6, 0, 0], 0),
        ("M1", [0, 0, 0, 0, 0], [0, 0, 0, 0, 0], 0.5),
        ("M7", [0, 0.25, 0.5, 0, 0], [0.2, 0, 0.1, 0, 0], 0),
        ("M8", [0, 0.65, 0.38, 0.01, -0.21], [0, 0.18, 1.29, -0.16, -0.35], 0),
        ("M14", [0.3, 0.15, 0.7, 0, 0], [0.2, 0.8, 0.1, 0, 0], 0.2),
    ],
)
def test_linear_pte_models_have_the_papers_coefficients(name, of_x, of_y, correlation):
    series = systems.pte_model(name, length=3, members=20_000).to_dataarray().values.T
    coefficients, residuals = regress(series[:, 2], series[:, 1], series[:, 0])
    np.testing.assert_allclose(coefficients.T, [of_x, of_y], atol=0.03)
    np.testing.assert_allclose(np.cov(residuals.T), [[1, correlation], [correlation, 1]], atol=0.04)


def test_the_ocean_answers_to_the_driver_by_its_coupling():
    ocean = systems.tropical_sst(200)
    for lat, lon in [(1, 239), (-19, 189), (-3, 65), (25, 231)]:
        cell = ocean.sel(lat=lat, lon=lon)
        sst = cell.sst.values
        coefficients, _ = regress(sst[1:], sst[:-1], cell.driver.values[:-1])
        assert coefficients[2] == pytest.approx(cell.coupling.item(), abs=0.025)
    assert cell.coupling == 0


def test_a_flow_map_finds_the_oceans_coupling():
    ocean = systems.tropical_sst()
    found = ocean.sst.causal.flow_from(ocean.driver).significant
    assert found.where(abs(ocean.coupling) > 0.06).mean() > 0.99
    assert found.where(ocean.coupling == 0).mean() < 0.1


def test_the_ocean_has_land_where_the_earth_does():
    ocean = systems.tropical_sst(1)
    assert (ocean.sst.isnull() == ocean.coupling.isnull()).all()
    land = ocean.coupling.isnull()
    australia, india, amazon, pacific, bengal = (-25, 135), (21, 79), (-5, 295), (1, 201), (15, 89)
    assert all(land.loc[place] for place in [australia, india, amazon])
    assert not any(land.loc[place] for place in [pacific, bengal])
    assert "simulated" in ocean.sst.long_name
