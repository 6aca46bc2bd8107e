"""Names for the kinds of array that pass between stages."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Pixels: TypeAlias = NDArray[np.uint8]
"""Height x width x 3, sRGB."""

Floats: TypeAlias = NDArray[np.float32]
Array: TypeAlias = NDArray[Any]
Tensors: TypeAlias = dict[str, Array]
Graph: TypeAlias = Callable[[Tensors], Tensors]
"""A network, wherever it runs."""
