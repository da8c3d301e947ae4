"""The array type shared by every package."""

from typing import Any

from numpy.typing import NDArray

# A numpy array of any shape and type. Docstrings give the shapes.
Array = NDArray[Any]
