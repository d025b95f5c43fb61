"""The conditions that a scan chose, as the robust test and the intervals use them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.pcmci.oracles import everything, moments_of, red_series, residual, table
from xcausal.methods.base import Links
from xcausal.methods.pcmci import PCMCI, BivCI, FullCI

METHODS = [PCMCI(2, 0), PCMCI(2, 0, max_conds_py=1, max_conds_px=2), FullCI(2, 0), BivCI(2)]


@pytest.mark.parametrize("links", [everything(3), Links((2,), (0,), (1,))])
@pytest.mark.parametrize("method", METHODS)
def test_the_lists_give_the_estimates_by_least_squares_on_any_data(method, links):
    rng = np.random.default_rng(0)
    first, second = ([red_series(rng) for _ in range(2)] for _ in range(2))
    moments = moments_of(method, links, first)
    chosen = method.conditions(moments, links)
    [again] = method.estimate_again(moments, [moments], links, method.variables)
    for name, values in method.from_moments(moments, links, method.variables).items():
        assert name not in method.variables or np.allclose(again[name], values, equal_nan=True)

    others = [moments_of(method, links, second)]
    [other] = method.estimate_again(moments, others, links, ["flow", "coefficient"])
    (_, listed), (parents, counts) = method.scores(moments, links), chosen.parents
    conditions = {(each[0, 0], each[-1, 0]): each[1:-1] for each in listed.swapaxes(0, 1)}
    reported = np.broadcast_to(
        chosen.reported.reshape(*chosen.table.x.shape, -1), other["flow"].shape
    )
    for at in map(tuple, np.argwhere(np.isfinite(other["flow"]))):
        cell, test = at[-1], reported[at]
        rows, (x, y) = table(method, links, second[cell]), chosen.table.pairs[test]
        z = [column for column in conditions[x, y][:, cell] if column >= 0]
        assert_allclose(
            other["flow"][at], np.corrcoef(residual(rows[:, [x, y]], rows[:, z]).T)[0, 1]
        )
        if x % 5:
            z = [column for column in parents[cell, y // 5, : counts[cell, y // 5]] if column != x]
            left_x, left_y = residual(rows[:, [x, y]], rows[:, z]).T
            assert_allclose(other["coefficient"][at], left_x @ left_y / (left_x @ left_x))
