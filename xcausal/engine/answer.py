"""One question in one tile: screen the cells, estimate, test, and blank what failed."""

import numpy as np

from xcausal.engine.plan import Plan, Question
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.sample import Sample
from xcausal.methods.base import SURROGATE_TESTS, Outputs, Status
from xcausal.significance import TESTS
from xcausal.significance.trial import Trial


def answer(
    plan: Plan, question: Question, moments: Moments, sample: Sample | None, out: Array
) -> None:
    """Fill the question's slots of `out`, which is (variables, slots, *cells).

    `sample` is needed only if the plan needs rows.
    """
    screened = _screen(plan, moments)
    usable = np.flatnonzero(screened == Status.OK)
    outputs: Outputs = {}
    if len(usable):
        sample = sample.take(usable) if sample and plan.needs_rows else None
        with np.errstate(all="ignore"):
            outputs = _estimate(plan, question, moments.take(usable), sample)

    values = np.empty((*question.slots.shape, len(screened)))
    cells = out.shape[2:] if len(screened) > 1 else (1,) * (out.ndim - 2)
    status = outputs.get("status", screened)
    failed = (status > Status.OK) & (status <= Status.DEGENERATE)
    for name, variable in zip(plan.variables, out, strict=True):
        values[:] = {"status": screened, "n_samples": moments.count}.get(name, np.nan)
        if name in outputs:
            blank = name != "status" and failed.any()
            _scatter(
                np.where(failed, np.nan, outputs[name]) if blank else outputs[name], usable, values
            )
        variable[question.slots.ravel()] = values.reshape(-1, *cells)


def _scatter(values: Array, cells: Array, out: Array) -> None:
    if out.size == out.shape[-1]:  # NumPy is several times quicker at this in one dimension
        out.ravel()[cells] = np.ravel(values)
    else:
        out[..., cells] = values


def _screen(plan: Plan, moments: Moments) -> Array:
    """The status that a cell has whatever the method."""
    levels = [column for column in moments.columns if not column.change]
    resolution = np.array([plan.resolutions[column.series] for column in levels])[:, None]
    rounding = resolution * moments.mean[moments.positions(levels)]
    status = np.zeros(len(moments.count), np.int8)
    status[(moments.variance(levels) <= rounding**2).any(axis=0)] = Status.CONSTANT
    status[moments.count < plan.min_samples] = Status.TOO_FEW_SAMPLES
    status[moments.count == 0] = Status.NO_DATA
    return status


def _estimate(plan: Plan, question: Question, moments: Moments, sample: Sample | None) -> Outputs:
    method, links = plan.method, question.links
    if method.linear:
        compared = ("statistic",) if plan.test in SURROGATE_TESTS else ()
        outputs = method.from_moments(
            moments, links, (*method.variables, "p_value", "status", *compared)
        )
    else:
        assert sample is not None
        rows = sample.rows(question.columns).shared_values.T.copy()  # the tile is one cell
        outputs = {
            name: value[..., None]
            for name, value in method.from_rows(rows, links, plan.draws).items()
        }

    if plan.test not in TESTS:
        return outputs
    assert sample is not None
    shape = (*question.slots.shape, len(moments.count))
    outputs = {name: np.broadcast_to(value, shape) for name, value in outputs.items()}
    trial = Trial(method, links, plan.test, plan.draws, plan.extents, sample, moments)
    return outputs | TESTS[plan.test](trial, outputs)
