"""The section for the natural state, fixed or free."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from interface_gfbe.job.schema.base import Angle, Count, Indices, Number, Positive, Section, choice

FREEDOMS = ("misorientation", "inclination")


class RotationKeys(Section):
    """The table ``natural.rotation``."""

    axis: Indices
    """The direction [uvw] of minus to turn about."""
    degrees: Angle
    """The angle of the turn, in degrees."""


def _split_freedoms(value: Any) -> Any:
    """Turn the text "both", or names parted by commas or spaces, into a list of names."""
    if not isinstance(value, str):
        return value
    if value.strip().casefold() == "both":
        return list(FREEDOMS)
    return value.replace(",", " ").split()


FreeAngle = Annotated[Literal["misorientation", "inclination"], BeforeValidator(choice(*FREEDOMS))]
CriterionName = Literal["min-rotation", "min-Q", "max-spacing", "min-cost", "min-energy"]
CRITERIA = get_args(CriterionName)


class NaturalKeys(Section):
    """The section [natural]."""

    rotation: RotationKeys | None = None
    """Turns plus against minus about any direction, as in `{ axis = "[110]", degrees = 2 }`."""
    twist: Angle = 0.0
    """Turns plus about the terrace normal, in degrees, after any `rotation`."""
    tilt: Angle = 0.0
    """Turns plus about `tilt_axis`, in degrees, after any `twist`."""
    tilt_axis: Indices = None
    """The direction [uvw] of minus, in the terrace, that `tilt` and `inclination` turn about. Default: the axis e1."""
    plane: Indices = None
    """The interface plane (hkl) in minus. It may be irrational. Default: the terrace."""
    inclination: Annotated[Number, Field(ge=-90, le=90)] = 0.0
    """In place of `plane`: turns the interface away from the terrace about `tilt_axis`, in degrees."""
    free: Annotated[list[FreeAngle], BeforeValidator(_split_freedoms)] = []
    """What is solved for and not given, as for a [habit plane](habit-plane.md): `"misorientation"`, `"inclination"`, or
    `"both"`. A list of them will do. Default: neither."""
    criterion: Annotated[CriterionName, BeforeValidator(choice(*CRITERIA))] = "min-rotation"
    """[What chooses](habit-plane.md#with-given-modes) among free solutions: `"min-rotation"`, `"min-Q"`,
    `"max-spacing"`, `"min-cost"` or `"min-energy"`. Default: `"min-rotation"` within a set of modes; the sets go [by
    misfit](habit-plane.md#the-ranking)."""
    of_mode: Count | None = None
    """The mode, counted from 1, whose spacing `"max-spacing"` makes widest."""
    parallel: bool = False
    """Under a free geometry, requires all arrays to be parallel."""
    max_rotation: Annotated[Positive, Field(le=180)] = 10.0
    """The largest free turn, in degrees from the turn that is given."""
    step_equation: Annotated[Literal["exact", "published"], BeforeValidator(choice("exact", "published"))] = "exact"
    """The [form of the equation for the steps](formulation.md#the-equation): `"exact"`, or `"published"` for the
    paper's."""

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        """No two keys set the same thing, and none is given without the key that it depends on."""
        if self.plane is not None and self.inclination:
            raise ValueError("plane and inclination both set the interface plane. Give one of them.")
        needs_mode = self.criterion == "max-spacing"
        has_mode = self.of_mode is not None
        if needs_mode != has_mode:
            raise ValueError('criterion = "max-spacing" and of_mode, counted from 1, go together. Give both.')
        if not self.free and (self.parallel or self.criterion != "min-rotation"):
            raise ValueError(
                'parallel and criterion choose among free geometries. Add free = ["misorientation", '
                '"inclination"], or leave them out.'
            )
        return self
