"""Results that show themselves.

Tables and figures are made in ``report``, which the result classes may not import. So the package's ``__init__`` sets
the two functions of ``Shown`` that make them.
"""

from collections.abc import Callable
from typing import Any, ClassVar


class Shown:
    """A base class for results that print as tables, in a terminal and in Jupyter."""

    # From a result to its tables; and from a result and the options of ``plot`` to its figure.
    _tables: ClassVar[Callable[[Any], Any]]
    _figure: ClassVar[Callable[..., Any]]

    def __repr__(self) -> str:
        return self._tables().as_text()

    def _repr_html_(self) -> str:
        return self._tables().as_html()
