"""The keywords of a call that hold Python objects. A job holds only text and numbers, so they are taken out first."""

import os
from typing import Any

from interface_gfbe.energy.ranking import Score
from interface_gfbe.errors import InputError


def pop_criterion(keys: dict[str, Any]) -> Score | None:
    """Take a criterion that is a function out of the keys, and return it. One that is a name stays as a job key."""
    return keys.pop("criterion") if callable(keys.get("criterion")) else None


def pop_calculator(keys: dict[str, Any], calculator: Any) -> Any:
    """Return the call's ASE calculator, or None. One that was given as ``potential`` is taken out of the keys."""
    potential = keys.get("potential")
    if potential is None:
        return calculator
    if calculator is not None:
        raise InputError("Give either a potential or a calculator.")
    is_entries = isinstance(potential, str | os.PathLike | list | tuple)
    if not is_entries and hasattr(potential, "get_potential_energy"):
        return keys.pop("potential")
    return None
