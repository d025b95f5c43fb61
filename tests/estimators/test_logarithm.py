import numpy as np
import pytest
import scipy.linalg

import xcausal
from tests import oracle
from tests.support import driven
from xcausal.kernels.logarithm import Logarithm, PairLogarithm

MATRICES = {
    "distinct": [[0.9, 0.2], [0.1, 0.5]],
    "equal": [[0.7, 0], [0, 0.7]],
    "defective": [[0.6, 0.3], [0, 0.6]],
    "nearly defective": [[0.6, 0.3], [1e-13, 0.6]],
    "rotating": [[0.5, -0.6], [0.7, 0.4]],
    "past a quarter turn": [[-0.5, -0.3], [0.4, -0.4]],
    "chain": [[0.6, 0, 0], [0.3, 0.6, 0], [0.08, 0.3, 0.6]],
    "identity": np.eye(3),
    "mixed": [[0.5, -0.6, 0.1], [0.7, 0.4, 0], [0.1, 0.2, 0.8]],
}
CASES = [
    (kind, name)
    for name, matrix in MATRICES.items()
    for kind in (Logarithm, PairLogarithm)[: 4 - len(matrix)]
]


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_value_and_variance_match_scipy(kind, name):
    matrix = np.array(MATRICES[name])
    size = len(matrix)
    rows, columns = (
        oracle.covariance(each) for each in np.random.default_rng(0).normal(size=(2, 9, size))
    )
    with np.errstate(all="ignore"):
        logarithm = kind((matrix - np.eye(size))[..., None])
        variance = [
            logarithm.row_variance(i, rows[..., None], columns[..., None]) for i in range(size)
        ]
    np.testing.assert_allclose(logarithm.value[..., 0], scipy.linalg.logm(matrix), atol=1e-10)
    np.testing.assert_allclose(
        np.squeeze(variance), oracle.log_variance(matrix, rows, columns), rtol=1e-6
    )
    assert not logarithm.unreal


@pytest.mark.parametrize("kind", [Logarithm, PairLogarithm])
@pytest.mark.parametrize(
    "matrix", [[[-0.2, 0.1], [0.3, 0.8]], [[-0.9, 0.1], [0.3, 0.2]], [[-0.2, 0.1], [0.3, -0.8]]]
)
def test_a_negative_eigenvalue_gives_the_real_part(kind, matrix):
    with np.errstate(all="ignore"):
        logarithm = kind((matrix - np.eye(2))[..., None])
    np.testing.assert_allclose(logarithm.value[..., 0], scipy.linalg.logm(matrix).real, atol=1e-12)
    assert logarithm.unreal


@pytest.mark.parametrize("test", xcausal.Coarse().tests)
def test_half_of_white_targets_have_a_flow_but_no_p_value(test):
    index, field = driven(cell=200)
    white = field.copy(data=np.random.default_rng(1).normal(size=field.shape))
    result = white.causal.flow_from(index, method="coarse", test=test, n_resamples=19, rng=0)
    unreal = result.status == 5
    assert 0.35 < unreal.mean() < 0.65
    assert result.flow.notnull().all()
    assert result.p_value.isnull().equals(unreal)
    assert not result.significant[unreal].any()
