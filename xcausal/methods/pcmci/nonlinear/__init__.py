"""Tests of conditional independence that assume no linear model."""

from xcausal.methods.pcmci.nonlinear.cmiknn import CMIknn
from xcausal.methods.pcmci.nonlinear.cmisymb import CMIsymb
from xcausal.methods.pcmci.nonlinear.gpdc import GPDC

__all__ = ["GPDC", "CMIknn", "CMIsymb"]
