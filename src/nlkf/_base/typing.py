"""Names for the types that recur."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Ints = NDArray[np.int32]
Indices = NDArray[np.intp]
Data = Any  # whatever users hold numbers or times in: arrays, lists, pandas and xarray objects
