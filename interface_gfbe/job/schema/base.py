"""What all sections of a job share: strictness, and the kinds of value."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from interface_gfbe.crystal.index_text import read_indices

# The largest magnitude of any number in a job: beyond every real value in the job's units, and far from overflow.
MAX_NUMBER = 1e9
# The largest whole number in a job. It fits numpy's 64-bit integers.
MAX_WHOLE_NUMBER = 2**62


class Section(BaseModel):
    """A table of a job. Unknown keys, NaN and infinity are errors."""

    # defer_build leaves the validators unbuilt until a job is checked, so that importing stays quick.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _prepare_number(value: Any) -> Any:
    """Refuse true and false, which pydantic would read as 1 and 0, and make a typographic minus sign plain."""
    if isinstance(value, bool):
        raise ValueError("A number is needed, not true or false.")
    if isinstance(value, str):
        return value.replace("\u2212", "-")
    return value


def _check_indices(value: Any) -> Any:
    """Check that a value has the form of Miller indices. TOML reads 111 and [111] as a number, so they become text."""
    is_list_of_one = isinstance(value, list) and len(value) == 1
    item = value[0] if is_list_of_one else value
    if isinstance(item, int) and not isinstance(item, bool):
        value = str(item)
    read_indices(value)  # Raises if they cannot be read.
    return value


def choice(*names: str) -> Callable[[Any], Any]:
    """Return a validator that maps these names, in any letter case and with any separators, to their one spelling.

    Any other value passes unchanged, for the key's ``Literal`` type to refuse.

    >>> choice("min-Q", "min-cost")(" Min_q")
    'min-Q'
    """
    spellings = {name.casefold(): name for name in names}

    def respell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        normalised = value.strip().casefold().replace("_", "-").replace(" ", "-")
        return spellings.get(normalised, value)

    return respell


Number = Annotated[float, BeforeValidator(_prepare_number), Field(ge=-MAX_NUMBER, le=MAX_NUMBER)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
# In degrees.
Angle = Annotated[Number, Field(ge=-360, le=360)]
Whole = Annotated[int, BeforeValidator(_prepare_number), Field(ge=0, le=MAX_WHOLE_NUMBER)]
Count = Annotated[Whole, Field(ge=1)]
# Text or a list of three or four numbers. What they mean depends on the crystal, so they stay as typed.
Indices = Annotated[Any, AfterValidator(_check_indices)]
