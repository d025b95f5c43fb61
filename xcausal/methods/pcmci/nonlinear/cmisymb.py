"""The CMIsymb test."""

from dataclasses import dataclass
from typing import ClassVar

from xcausal.methods.pcmci.independence import Independence


@dataclass(frozen=True)
class CMIsymb(Independence):
    """The CMIsymb test."""

    bins: int | None = None

    name: ClassVar[str] = "cmisymb"
    quantity: ClassVar[str] = "conditional mutual information (nats)"
