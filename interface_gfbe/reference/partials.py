"""Modes that are not differences of lattice translations.

They come from pairs of operations (W, w) that `operations` finds in the two crystals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.short_vectors import TooManyPointsError, points_near
from interface_gfbe.reference.mode_lattice import (
    ELLIPSOID_RADIUS,
    ENUMERATION_ALLOWANCE,
    burgers_step,
    enclosing_ellipsoid,
    listing_keys,
    listing_signs,
    within_bounds,
)
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.operations import SAME_POSITION, SharedSymmetry, joint_kinds, sublattice_translations
from interface_gfbe.reference.state import ReferenceState

# The most partial modes that are listed.
MAX_PARTIAL_MODES = 1000
# Where there are far more, the bounds on |b| and on |h| are divided by these until the modes can be enumerated.
BURGERS_BOUND_CUT = 2
STEP_BOUND_CUT = 1.1
# The most times that a sublattice may repeat within a crystal's primitive cell, for its translations to count.
MAX_SUBLATTICE_INDEX = 4


@dataclass(frozen=True, eq=False)
class PartialMode(Mode):
    """A mode between two terraces that no translation relates, so it has no ``t_minus`` or ``t_plus``.

    Attributes:
        kind: "glide" or "screw" where a mirror or a rotation of both crystals relates the terraces, "sublattice" where
            a translation relates the atoms of one element alone, and "fault" where one of the terraces is faulted.
    """

    kind: str = field(kw_only=True)

    def entries(self, reference: ReferenceState | None = None) -> dict[str, Any]:
        return super().entries(reference) | {"kind": self.kind}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "PartialMode":
        mode = Mode.from_dict(saved)
        return cls(mode.burgers, mode.step_height, kind=saved["kind"])


@dataclass(frozen=True, eq=False)
class Coset:
    """The modes that differ from that of one pair of operations by a translation mode.

    Attributes:
        translations: (2, 3) w- and w+ of that pair.
        rotations: (k, 3, 3) every W that gives these modes.
        kind: That of its modes, as in `PartialMode`.
    """

    translations: Array
    rotations: Array
    kind: str

    @property
    def vector(self) -> Array:
        """(b1, b2, b3, h) of the pair's own mode."""
        return burgers_step(self.translations[None])[0]


def _translation_basis(symmetry: SharedSymmetry) -> Array:
    """Return (4, 4) rows (b, h) that generate the translation modes: two with no step, and a layer of each crystal."""
    minus, plus = symmetry.reference.sides
    pairs = np.zeros((4, 2, 3))
    pairs[:2, 1, :2] = symmetry.stepless_lattice
    pairs[2, 0] = minus.lattice[2]
    pairs[3, 1] = plus.lattice[2]
    return burgers_step(pairs)


def is_translation(symmetry: SharedSymmetry, vectors: Array) -> Array:
    """Return, for each of (..., 4) rows (b, h), whether it is a translation mode or zero."""
    basis = _translation_basis(symmetry)
    rounded = np.rint(vectors @ np.linalg.inv(basis)) @ basis
    return np.abs(vectors - rounded).max(axis=-1) < SAME_POSITION


def partial_cosets(symmetry: SharedSymmetry) -> list[Coset]:
    """Return the distinct sets of modes that shared glide planes and screw axes add to the translations."""
    if not len(symmetry.rotations):
        return []
    vectors = burgers_step(symmetry.translations)
    is_mirror = np.linalg.det(symmetry.rotations) < 0
    # Each operation is represented by the first whose mode differs from its own by a translation mode.
    representatives = is_translation(symmetry, vectors[:, None] - vectors).argmax(axis=1)
    is_partial = ~is_translation(symmetry, vectors)
    cosets = []
    for i in sorted(set(representatives[is_partial].tolist())):
        kind = "glide" if is_mirror[i] else "screw"
        cosets.append(Coset(symmetry.translations[i], symmetry.rotations[representatives == i], kind))
    return cosets


def sublattice_cosets(symmetry: SharedSymmetry, known: list[Coset]) -> list[Coset]:
    """Return the sets of modes, beyond the known, that are translations for one element's atoms in both crystals."""
    minus, plus = symmetry.reference.sides
    kinds_minus, kinds_plus = joint_kinds(symmetry.reference)
    seen = [np.zeros(4), *(coset.vector for coset in known)]
    cosets = []
    for kind in sorted(set(kinds_minus.tolist()) & set(kinds_plus.tolist())):
        of_minus = sublattice_translations(minus, kinds_minus == kind)
        of_plus = sublattice_translations(plus, kinds_plus == kind)
        if max(len(of_minus), len(of_plus)) > MAX_SUBLATTICE_INDEX:
            continue
        for pair in product(of_minus, of_plus):
            coset = Coset(translations=np.array(pair), rotations=np.eye(3)[None], kind="sublattice")
            if not is_translation(symmetry, coset.vector - np.array(seen)).any():
                cosets.append(coset)
                seen.append(coset.vector)
    return cosets


def _coset_members(basis: Array, offsets: Array, max_burgers: float, max_step: float) -> tuple[Array, Array]:
    """Enumerate the modes of some cosets that are within bounds, or raise `TooManyPointsError`.

    Args:
        basis: (4, 4) rows that generate the translation modes.
        offsets: (k, 4) one mode of each coset.
        max_burgers: The bound on |b|, in angstrom.
        max_step: The bound on |h|, in angstrom.

    Returns:
        The (n,) coset of each mode, and the (n, 4) modes.
    """
    semi_axes = enclosing_ellipsoid(max_burgers, max_step)
    coset_numbers, coefficients = points_near(
        basis / semi_axes,
        -offsets / semi_axes,
        np.array([ELLIPSOID_RADIUS]),
        limit=ENUMERATION_ALLOWANCE * MAX_PARTIAL_MODES,
    )
    vectors = offsets[coset_numbers] + coefficients @ basis
    vectors[np.abs(vectors) < ZERO_LENGTH] = 0.0
    inside = within_bounds(vectors, max_burgers, max_step)
    return coset_numbers[inside], vectors[inside]


def partials_within(
    symmetry: SharedSymmetry, cosets: list[Coset], max_burgers: float, max_step: float
) -> tuple[tuple[PartialMode, ...], bool]:
    """List the partial modes within bounds.

    Args:
        symmetry: Gives the translation modes.
        cosets: The sets of partial modes.
        max_burgers: The bound on |b|, in angstrom.
        max_step: The bound on |h|, in angstrom.

    Returns:
        The modes, one of each +- pair, by ascending |b| and then |h|; and whether that is all of them.
    """
    if not cosets:
        return (), True
    basis = _translation_basis(symmetry)
    offsets = np.array([coset.vector for coset in cosets])
    complete = True
    while True:
        try:
            coset_numbers, vectors = _coset_members(basis, offsets, max_burgers, max_step)
            break
        except TooManyPointsError:
            max_burgers /= BURGERS_BOUND_CUT
            max_step /= STEP_BOUND_CUT
            complete = False
    # Adding zero turns -0.0 into 0.0.
    vectors = vectors * listing_signs(vectors) + 0.0
    _, order = np.unique(listing_keys(vectors), axis=0, return_index=True)
    modes = [
        PartialMode(vectors[i, :3], float(vectors[i, 3]), kind=cosets[coset_numbers[i]].kind)
        for i in order[:MAX_PARTIAL_MODES]
    ]
    return tuple(modes), complete and len(order) <= MAX_PARTIAL_MODES
