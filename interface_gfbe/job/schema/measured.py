"""The section ``[measured]`` of a job. The string under each key is its help text."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from interface_gfbe.crystal.relationships import canonical_name
from interface_gfbe.crystal.transformations import TRANSFORMATIONS
from interface_gfbe.job.schema.base import Count, Indices, NotNegative, Number, Positive, Section, Whole, choice
from interface_gfbe.measured.orientations import MAP_AXES, MAX_ERROR, X_AXES, Convention, Form, MapAxes, XAxis

Triple = tuple[Number, Number, Number]
# Degrees, root-mean-square.
AngularError = Annotated[NotNegative, Field(le=MAX_ERROR)]

# The keys that say how to read a map.
MAP_KEYS = ("map_axes", "grain_angle", "min_points", "min_length", "lattice", "phase_x_axis")

# Other spellings that the key `angles` accepts.
ANGLE_UNIT_SPELLINGS = {"deg": "degrees", "degree": "degrees", "rad": "radians", "radian": "radians"}


def _normalise_angle_unit(value: Any) -> Any:
    """Return a unit of angle in its standard spelling. Anything else is left for the key's type to refuse."""
    if not isinstance(value, str):
        return value
    spelling = value.strip().casefold()
    return ANGLE_UNIT_SPELLINGS.get(spelling, spelling)


def _normalise_x_axes(value: Any) -> Any:
    """Return the x axis of minus and of plus, from a pair or from one value for both."""
    if value is None:
        return None
    given = value if isinstance(value, list | tuple) else [value, value]
    normalise = choice(*X_AXES)
    pair = [normalise(item) for item in given]
    if len(pair) != 2 or any(item not in X_AXES for item in pair):
        raise ValueError('Give "a" or "a*", or a pair of them for (minus, plus).')
    return pair


def _normalise_map_axes(value: Any) -> Any:
    """Return a map's axes in the form "x,-y", from a pair or from text such as "+X; -Y"."""
    if value is None:
        return None
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    text = text.casefold().replace("\N{MINUS SIGN}", "-").replace("+", "")
    axes = ",".join(re.findall(r"[^\s,;]+", text))
    if axes not in MAP_AXES:
        raise ValueError(f"Give where the map's x and y point in the axes of the angles: {' or '.join(MAP_AXES)}.")
    return axes


def _normalise_transformation(value: Any) -> Any:
    """Return the canonical name of a relationship that turns a parent into variants."""
    if not isinstance(value, str):
        return value
    name = canonical_name(value)
    if name not in TRANSFORMATIONS:
        raise ValueError(f"Pairs of variants are known for {', '.join(TRANSFORMATIONS)}. Give one of those.")
    return name


class OrientationKeys(Section):
    euler: Triple | None = None
    """Bunge's angles `[phi1, Phi, phi2]`, in degrees unless `angles` says otherwise."""
    matrix: tuple[Triple, Triple, Triple] | None = None
    """Instead: the three rows of a rotation matrix that acts on columns."""
    quaternion: tuple[Number, Number, Number, Number] | None = None
    """Instead: the four numbers of a unit quaternion. Give `scalar` too."""
    scalar: Annotated[Literal["first", "last"] | None, BeforeValidator(choice("first", "last"))] = None
    """`"first"` for a quaternion (w, x, y, z), or `"last"` for (x, y, z, w)."""
    axis: Triple | None = None
    """Instead: the Cartesian axis `[x, y, z]` of a right-handed turn. Give `angle` too."""
    angle: Number | None = None
    """The angle of that turn, in degrees unless `angles` says otherwise."""

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        """Refuse an orientation that is not given in exactly one whole form."""
        given = {name for name in type(self).model_fields if getattr(self, name) is not None}
        if given == {"quaternion"}:
            raise ValueError('Add scalar = "first" for a quaternion (w, x, y, z), or "last" for (x, y, z, w).')
        if given not in ({"euler"}, {"matrix"}, {"quaternion", "scalar"}, {"axis", "angle"}):
            raise ValueError(
                "Give one of { euler = [phi1, Phi, phi2] }, { matrix = [three rows] }, "
                '{ quaternion = [w, x, y, z], scalar = "first" } and { axis = [x, y, z], angle = .. }.'
            )
        return self

    @property
    def form_and_numbers(self) -> tuple[Form, list[float]]:
        """The form and its numbers, as ``orientation_matrices`` takes them. A quaternion has its scalar first."""
        if self.euler is not None:
            return "euler", list(self.euler)
        if self.matrix is not None:
            return "matrix", [number for row in self.matrix for number in row]
        if self.quaternion is not None:
            if self.scalar == "first":
                return "quaternion", list(self.quaternion)
            x, y, z, w = self.quaternion
            return "quaternion", [w, x, y, z]
        assert self.axis is not None and self.angle is not None
        return "axis-angle", [*self.axis, self.angle]


class MeasuredKeys(Section):
    minus: OrientationKeys | None = None
    """The [orientation](measured-boundary.md#conventions) of minus, as in `{ euler = [0, 35.26, 45] }`. If you have
    only a misorientation, give minus zero angles."""
    plus: OrientationKeys | None = None
    """The orientation of plus, in the same way."""
    normal: Triple | None = None
    """The interface normal `[x, y, z]` in the sample's axes, from minus into plus, of any length."""
    plane_minus: Indices = None
    """In place of `normal`: the interface plane (hkl) of minus."""
    trace: Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)] | None = None
    """In place of `normal`: [the line in which the boundary meets a
    section](measured-boundary.md#a-trace-in-place-of-a-normal), `[x, y]` or `[x, y, z]` in the sample's axes, with plus
    on its left as seen from +z."""
    orientation_error: AngularError | None = None
    """The root-mean-square [error](measured-boundary.md#errors) of one orientation, in degrees. Default: 0; for a map,
    its own estimate."""
    plane_error: AngularError | None = None
    """The root-mean-square error of the normal or the trace, in degrees. Default: 0; for a map, its own estimate."""
    angles: Annotated[Literal["degrees", "radians"] | None, BeforeValidator(_normalise_angle_unit)] = None
    """The unit of the orientations' angles: `"degrees"` or `"radians"`. Default: degrees, with a warning if all are
    under 2 pi."""
    convention: Annotated[Convention | None, BeforeValidator(choice("sample-to-crystal", "crystal-to-sample"))] = None
    """Needed for all but Euler angles. `"sample-to-crystal"`: the matrix takes a vector's sample coordinates to its
    crystal coordinates (Bunge's g, DREAM.3D). `"crystal-to-sample"`: its inverse (MTEX)."""
    x_axis: Annotated[tuple[XAxis, XAxis] | None, BeforeValidator(_normalise_x_axes)] = None
    """Needed if a crystal's axes are not at right angles. `"a"`: x along a, z along `c*`. `"a*"`: x along `a*`, z along
    c, as in MTEX by default. A pair sets (minus, plus) apart. Default: none; for a map, [its
    vendor's](maps.md#conventions)."""
    variants_of: Annotated[str | None, BeforeValidator(_normalise_transformation)] = None
    """The relationship by which the grains came from a parent, such as `"Kurdjumov-Sachs"` or `"Burgers"`. Pairs of
    its variants are then [named](names.md#pairs-of-variants). Default: none; for a map, the one that it shows."""
    max_score: Annotated[Positive, Field(le=1)] | None = None
    """The highest [score](measured-boundary.md#how-states-are-ranked) that the best reference state may have, a number
    up to 1. Default: 0.5; 1 on dense planes; 0.4 for a trace."""
    max_strain: Annotated[NotNegative, Field(le=0.25)] | None = None
    """The largest strain of either crystal in a reference state, as a fraction. Default: 0.15; within one phase 0.05,
    or 0.02 if it is cubic."""
    max_misorientation: Annotated[NotNegative, Field(le=30)] = 15.0
    """The largest turn of the crystals from a reference state, in degrees."""
    max_inclination: Annotated[NotNegative, Field(le=80)] = 45.0
    """The largest angle between the interface and a terrace, in degrees."""
    max_edge: Positive | None = None
    """The longest edge of a terrace's common cell, in angstrom. Default: 10 sqrt(A0), with A0 as in [the
    score](measured-boundary.md#how-states-are-ranked), which is about 25 in a metal; 6 sqrt(A0) for a trace; and at
    least 1.5 times the longest primitive vector."""
    alternatives: Annotated[Whole, Field(le=50)] = 3
    """The number of reference states that are solved after the best."""
    map_axes: Annotated[MapAxes | None, BeforeValidator(_normalise_map_axes)] = None
    """For a [map](maps.md#conventions): where its x and y point in the axes of its angles, as in `"x,-y"`. Default: its
    vendor's, unless its twins speak against that."""
    phase_x_axis: dict[str, Annotated[XAxis, BeforeValidator(choice(*X_AXES))]] | None = None
    """For a map: the `x_axis` of single phases, by their names or numbers, as in `{ 2 = "a*" }`."""
    grain_angle: Annotated[Number, Field(ge=0.1, le=20)] | None = None
    """For a map: neighbouring points that differ by up to this many degrees are of one grain. Default: 5."""
    min_points: Count | None = None
    """For a map: grains with a smaller number of points count as unindexed. Default: 5."""
    min_length: NotNegative | None = None
    """For a map: shorter stretches of boundary are left out. In the map's unit, usually micrometres. Default: 5 of its
    steps."""
    lattice: Annotated[Literal["map", "structure"] | None, BeforeValidator(choice("map", "structure"))] = None
    """For a map: whose lattice parameters count, `"map"` or `"structure"`. Default: `"map"`."""

    @model_validator(mode="after")
    def _check_one_plane(self) -> Self:
        """Refuse a plane that is given in two ways."""
        given = [name for name in ("normal", "plane_minus", "trace") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} both set the interface plane. Give one of them.")
        return self
