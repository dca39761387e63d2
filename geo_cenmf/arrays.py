"""The type of a NumPy array of any shape; docstrings give the axes."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
