"""The section for a film of finite thickness."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from interface_gfbe.job.schema.base import Number, Section, choice

# In angstrom: less than any layer of atoms, and a millimetre. The substrate must be far thicker than the film.
MIN_FILM_THICKNESS = 1.0
MAX_FILM_THICKNESS = 1e7
# The most slip systems, or families of them, that a job may state.
MAX_STATED_SLIP = 48


def _check_thickness(thickness: float) -> float:
    if not MIN_FILM_THICKNESS <= thickness <= MAX_FILM_THICKNESS:
        raise ValueError(
            f"A film cannot be {thickness:g} angstrom thick. Give a positive thickness in angstrom, from "
            f"{MIN_FILM_THICKNESS:g} to {MAX_FILM_THICKNESS:g}; 1 nm is 10."
        )
    return thickness


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Growth = Annotated[Literal["flat", "islands", "annealed"], BeforeValidator(choice("flat", "islands", "annealed"))]
SlipTexts = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1, max_length=MAX_STATED_SLIP)]


class FilmKeys(Section):
    """The section [film]."""

    thickness: Annotated[Number, AfterValidator(_check_thickness)] | None = None
    """Makes plus a [film](films.md) of this thickness on minus, in angstrom, from 1 to 10,000,000. Its flag is
    `--film-thickness`. Default: none, and both crystals are thick."""
    growth: Growth = "flat"
    """`"flat"` for a film whose lines glide in from its surface. `"islands"` and `"annealed"` both give it the
    equilibrium lines. Its flag is `--film-growth`."""
    slip: SlipTexts | None = None
    """The [slip systems](films.md#slip-systems) of a flat film in its own indices, as a list of families such as
    `"1/2<110>{111}"` or of single systems such as `"1/2[10-1](111)"`. Default: those of its structure type."""
    poisson: Annotated[Number, Field(ge=0, le=0.49)] | None = None
    """Makes film and substrate isotropic, with this number as their Poisson's ratio. Default: their elastic
    constants; 0.3 if the film has none."""

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self.slip is not None and self.growth != "flat":
            raise ValueError(
                f'slip gives the lines that glide into a flat film, but growth = "{self.growth}" gives the equilibrium '
                "lines. Leave one of them out."
            )
        return self
