"""The GPDC test."""

from dataclasses import dataclass
from typing import ClassVar

from xcausal.methods.pcmci.independence import Independence


@dataclass(frozen=True)
class GPDC(Independence):
    """The GPDC test."""

    name: ClassVar[str] = "gpdc"
    quantity: ClassVar[str] = "distance correlation of Gaussian-process residuals"
