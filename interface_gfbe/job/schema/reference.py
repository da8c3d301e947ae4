"""The section for the reference state."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from interface_gfbe.crystal.relationships import GRAIN_BOUNDARY, TWIN, canonical_name
from interface_gfbe.job.schema.base import Count, Indices, NotNegative, Section, choice

# The largest ``max_strain``, as a fraction. A larger value is probably a percentage.
MAX_REFERENCE_STRAIN = 0.5


class ReferenceKeys(Section):
    """The section [reference]."""

    planes: tuple[Indices, Indices] | None = None
    """The planes (hkl) of (minus, plus) that lie parallel; by default, the terrace. Give `directions` too."""
    directions: tuple[Indices, Indices] | None = None
    """The directions [uvw] of (minus, plus) that lie parallel in those planes. They give the axis e1."""
    relationship: Annotated[str, AfterValidator(canonical_name)] | None = None
    """[The name](misfit-interface.md#by-a-named-relationship) of an orientation relationship, such as `"cube-on-cube"`,
    `"Kurdjumov-Sachs"` or `"twin"`. `gfbe solve --help` lists them."""
    terrace: Indices = None
    """The relationship's terrace, as a plane (hkl) of minus. Default: the plane that defines the relationship; with a
    free inclination, [the best of the dense ones](habit-plane.md#the-terraces)."""
    variant: Count | None = None
    """Which of the relationship's equivalent orientations, counted from 1 as `gfbe variants` lists them. Default: the
    best for the terrace."""
    twin_plane: Indices = None
    """The plane (hkl) of a twin, which is a half turn about that plane's normal. Default: the terrace; else (111) in
    fcc and (112) in bcc."""
    twin_axis: Indices = None
    """In place of `twin_plane`: the direction [uvw] that the twin is a half turn about, as in a [type II
    twin](grain-boundary.md#near-a-twin)."""
    axis: Indices = None
    """The rotation axis [uvw] of a grain boundary. Give `sigma` too."""
    sigma: tuple[Count, Count] | Count | None = None
    """A pair: the number of lattice points of (minus, plus) in the terrace's common cell. The least strained such cell
    is taken. With `axis` it is one number, the grain boundary's Sigma."""
    max_strain: Annotated[NotNegative, Field(le=MAX_REFERENCE_STRAIN)] | None = None
    """Takes the smallest common cell within this strain, as a fraction: 0.01 is 1%. With `axis`, the most that a
    [near-coincidence](grain-boundary.md#in-a-crystal-that-is-not-cubic) may need. Default: that of [the default
    cell](misfit-interface.md#the-default-cell)."""
    cell: tuple[tuple[Indices, Indices], tuple[Indices, Indices]] | None = None
    """The terrace's common cell outright, as `[[u, v], [u, v]]`: two translations [uvw] of minus, and the two of plus
    that they match."""
    strained: Annotated[
        Literal["both", "plus", "minus", "elastic"],
        BeforeValidator(choice("both", "plus", "minus", "elastic")),
    ] = "both"
    """Which crystal is strained to fit: `"both"` (to the mean cell), `"plus"`, `"minus"`, or
    [`"elastic"`](energy.md#the-true-reference-state) for the share that leaves no stress far away."""
    layers: Annotated[tuple[Count, Count] | Literal["natural"] | None, BeforeValidator(choice("natural"))] = None
    """`[m, n]` stretches the crystals along the terrace normal until m lattice planes of minus match n of plus.
    `"natural"` leaves them unstretched. Default: the smallest ratio that fits."""
    ignore_misfit_along: Indices = None
    """A direction [uvw] of minus, in the terrace or normal to it, along which both crystals keep the length that they
    have in the reference state, so that no lines take up that misfit."""

    @property
    def name(self) -> str | None:
        """The relationship, which an axis alone shows to be a grain boundary."""
        if self.relationship:
            return self.relationship
        return None if self.axis is None else GRAIN_BOUNDARY

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._check_orientation()
        self._check_twin_and_axis()
        self._check_common_cell()
        return self

    def _check_orientation(self) -> None:
        """The orientation is given in one way: by planes and directions, or by a name."""
        has_parallel_pair = self.planes is not None or self.directions is not None
        if has_parallel_pair and self.name:
            raise ValueError("Give either planes and directions, or a relationship, but not both.")
        if has_parallel_pair and None in (self.planes, self.directions):
            raise ValueError("planes and directions go together. Give both, each as a pair (minus, plus).")
        if not self.name and self.variant:
            raise ValueError("variant belongs to a named relationship. Give relationship too.")
        if not self.name and not has_parallel_pair and self.terrace is not None:
            raise ValueError("terrace belongs to a relationship. Give relationship too, or planes and directions.")

    def _check_twin_and_axis(self) -> None:
        """The keys of a twin, and the axis of a grain boundary, go only with that relationship."""
        if self.twin_plane is not None and self.name != TWIN:
            raise ValueError('twin_plane belongs to relationship = "twin". Leave it out.')
        if self.twin_axis is not None and self.name != TWIN:
            raise ValueError('twin_axis belongs to relationship = "twin". Give that, or leave it out.')
        if self.twin_axis is not None and self.twin_plane is not None:
            raise ValueError("Give twin_plane or twin_axis, but not both. The boundary's own plane is terrace.")
        if self.axis is not None and self.name != GRAIN_BOUNDARY:
            raise ValueError(
                'axis belongs to relationship = "grain-boundary". Leave it out, or for a twin give twin_axis.'
            )

    def _check_common_cell(self) -> None:
        """``sigma`` has the form that suits the relationship, and nothing competes with a given ``cell``."""
        is_grain_boundary = self.name == GRAIN_BOUNDARY
        is_single_sigma = isinstance(self.sigma, int)
        if self.sigma is not None and is_single_sigma != is_grain_boundary:
            raise ValueError(
                "sigma is one number for a grain boundary, together with axis. Otherwise it is a pair, such as "
                "[9, 10]: the lattice points of minus and plus in the terrace's cell."
            )
        if self.cell is not None and (isinstance(self.sigma, tuple) or self.max_strain is not None):
            raise ValueError("cell fixes the terrace's cell. Leave out sigma and max_strain.")
