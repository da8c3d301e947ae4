"""Results that are restored by building them again, since their saved form holds no atoms.

The workflows that build them lie in a later layer, so the package's root hands the function down.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self


class Rebuilt:
    """Is made anew from the solved job that its saved form holds."""

    _rebuild: ClassVar[Callable[[str, Mapping[str, Any]], Any]]

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Build the saved network again, which gives the same cells and atoms."""
        return Rebuilt._rebuild(cls.__name__, saved)
