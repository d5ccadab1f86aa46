"""Names for array types. Shapes use n for rows, k for centers and d for features."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
"""Any shape; where it holds points, features are the last axis."""

Matrix = NDArray[np.float64]
Vector = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Beyond this a squared distance over the widest allowed row would overflow.
MAX_MAGNITUDE = 1e150
