"""The tests that go beyond a method's own, and the correction for testing many cells."""

from collections.abc import Callable

from xcausal.methods.base import SURROGATE_TESTS, Outputs
from xcausal.significance.bootstrap import bootstrap_test
from xcausal.significance.effective import effective_test
from xcausal.significance.exceedance import surrogate_test
from xcausal.significance.trial import Trial

#: Each gives the outputs that it replaces or adds, from the trial and the method's own outputs.
TESTS: dict[str, Callable[[Trial, Outputs], Outputs]] = {
    "effective": effective_test,
    **dict.fromkeys(SURROGATE_TESTS, surrogate_test),
    "bootstrap": bootstrap_test,
}

#: The tests whose p-value is a count of draws, and all that draw random numbers.
COUNTING_TESTS = (*SURROGATE_TESTS, "permutation")
RANDOM_TESTS = (*COUNTING_TESTS, "bootstrap")
