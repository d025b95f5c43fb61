"""The CMIknn test."""

from dataclasses import dataclass
from typing import ClassVar

from xcausal.methods.pcmci.independence import Independence


@dataclass(frozen=True)
class CMIknn(Independence):
    """The CMIknn test."""

    neighbors: float = 0.2
    shuffle_neighbors: int = 5

    name: ClassVar[str] = "cmiknn"
    quantity: ClassVar[str] = "conditional mutual information (nats)"
