import numpy as np
from numpy.typing import NDArray

from .._checks import Integers

def read(layout: str, text: bytes, lengths: NDArray[np.uint32]) -> tuple[Integers, NDArray[np.bool_]]: ...
