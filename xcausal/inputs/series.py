"""What the rest of the package receives from the input layer."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

#: The name of the time dimension once inputs have met.
TIME = "__time__"

#: The name of the dimension along which one input holds all the nodes of a graph.
NODE = "__node__"


@dataclass(frozen=True)
class Series:
    """One variable whose stamps have become steps on the axis that all inputs share."""

    name: str
    #: Its time dimension is `TIME`, along which it has no coordinates.
    values: xr.DataArray
    #: The step of each stamp, strictly increasing. None for a mask without time.
    steps: NDArray[np.int64] | None
