"""From two aligned crystals to their reference state: find the common cell, then strain both to it.

Throughout, ``share`` says how the strain is shared. The common cell is ``cell_minus + share (cell_plus - cell_minus)``,
so at 0 only plus is strained, and at 1 only minus.
"""

from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from itertools import product
from math import gcd
from typing import Literal

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_vector
from interface_gfbe.errors import InputError
from interface_gfbe.lattice import plane_matching
from interface_gfbe.lattice.coincidence import coincidence
from interface_gfbe.lattice.normal_forms import smith_normal_form
from interface_gfbe.lattice.plane_matching import STRAIN_TOLERANCE, PlaneMatch, cell_strain, determinants
from interface_gfbe.lattice.rational import nearest_integers
from interface_gfbe.lattice.reduction import layered_basis, reduce_integer_rows
from interface_gfbe.lattice.rotations import frame_of, unit
from interface_gfbe.lattice.short_vectors import TooManyPointsError
from interface_gfbe.reference.alignment import Alignment
from interface_gfbe.reference.default_cell import DEFAULT_MAX_STRAIN, default_cell, rival_notes
from interface_gfbe.reference.lattice_planes import lattice_plane
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, SAME_MATRIX
from interface_gfbe.reference.state import ReferenceState, Side
from interface_gfbe.reference.variants import MAX_EXACT_SIGMA

# The share for each choice of the crystals that are strained.
SHARES = {"plus": 0.0, "both": 0.5, "minus": 1.0}
# The most lattice planes of each crystal that are matched along e3 by default.
MAX_LAYERS = 4
# The most lattice points in a strained common cell that is searched for,
MAX_SEARCHED_SIGMA = 1000
# and in one that a user asks for.
MAX_GIVEN_SIGMA = 20_000
# A larger exact coincidence, unless symmetry makes it, only reflects how few digits were typed.
MAX_ACCIDENTAL_SIGMA = 100
# A strain below this is rounding noise, and the crystal is left exactly as it is.
STRAIN_NOISE = STRAIN_TOLERANCE / 1000

# A strain with no symmetry of its own, which stands for any change of lattice parameters.
_GENERIC_STRAIN = np.sqrt([[2, 3, 5], [3, 7, 11], [5, 11, 29]])

# The numbers of lattice planes of (minus, plus) to match along e3; "natural" for no matching; None for the default.
Layers = tuple[int, int] | Literal["natural"] | None


@dataclass(frozen=True, eq=False)
class UnstrainedPair:
    """Two crystals with their terraces parallel, before they are strained to a common cell.

    Attributes:
        minus, plus: The unstrained crystals. The ``supercell`` of each is its part of the common cell.
        alignment: How they were laid on each other.
        notes: What the user should know so far.
    """

    minus: Side
    plus: Side
    alignment: Alignment
    notes: tuple[str, ...] = ()

    @property
    def cells(self) -> tuple[Array, Array]:
        """The cells of (minus, plus) that are to be made one, each as (2, 2) rows in the terrace."""
        return self.minus.supercell @ self.minus.plane_lattice, self.plus.supercell @ self.plus.plane_lattice


def _unstrained_side(crystal: Crystal, plane: Array, direction: Array) -> Side:
    """Return a crystal turned so that a plane (hkl) is the terrace and a direction [uvw] is along e1."""
    orientation = frame_of(plane @ crystal.reciprocal, direction @ crystal.cell)
    indices = lattice_plane(plane, crystal)
    layering = layered_basis(crystal.primitive, indices)
    lattice = layering @ crystal.primitive @ orientation.T
    # The heights are known exactly, so they are set free of the rotation's rounding.
    layer_spacing = 1 / np.linalg.norm(np.linalg.solve(crystal.primitive, indices))
    lattice[:, 2] = [0, 0, layer_spacing]
    return Side(crystal, orientation, layering, lattice, supercell=np.eye(2, dtype=np.int64), stretch=np.eye(3))


def _equal_volumes(minus: Side, plus: Side) -> bool:
    ratio = np.linalg.det(minus.crystal.primitive) / np.linalg.det(plus.crystal.primitive)
    return bool(abs(ratio - 1) < STRAIN_TOLERANCE)


def _generic_terrace_strain(side: Side) -> Array:
    """Return (2, 2) how the terrace would strain under a general change of the crystal's lattice parameters."""
    rotations = side.crystal.rotations
    # Averaging over the point group leaves the part of a strain that keeps the crystal's symmetry.
    allowed = (rotations @ _GENERIC_STRAIN @ rotations.transpose(0, 2, 1)).mean(axis=0)
    return side.orientation[:2] @ allowed @ side.orientation[:2].T


def _scale_alike(minus: Side, plus: Side) -> bool:
    """Return whether the two terraces would change alike with the lattice parameters, as in a twin on its plane."""
    if not _equal_volumes(minus, plus):
        return False
    return bool(np.allclose(_generic_terrace_strain(minus), _generic_terrace_strain(plus), rtol=0, atol=SAME_MATRIX))


def _reduced_in_minus(rows: list[list[int]], lattice_minus: Array) -> Array:
    """Return two rows of four coefficients (two of minus, two of plus), shortened as vectors of minus."""
    metric = np.vstack([lattice_minus, np.zeros((2, 2))])
    return np.array(reduce_integer_rows(rows, metric))


def _exact_match(lattice_minus: Array, lattice_plus: Array, max_sigma: int) -> PlaneMatch | None:
    """Return the cell that two (2, 2) plane lattices share without strain, if it is within ``max_sigma`` points."""
    shared = coincidence(lattice_minus, lattice_plus, max_sigma)
    if shared is None:
        return None
    joined = [[*in_minus, *in_plus] for in_minus, in_plus in zip(shared.csl_first, shared.csl_second, strict=True)]
    rows = _reduced_in_minus(joined, lattice_minus)
    return PlaneMatch(rows[:, :2], rows[:, 2:], strain=0.0)


def _given_match(minus: Side, plus: Side, cell: Array, share: float) -> PlaneMatch:
    """Return the match of a (2, 2, 3) cell that the user typed, as two translations [uvw] of each crystal."""
    supercells = []
    for side, vectors in zip((minus, plus), cell, strict=True):
        coefficients = nearest_integers(vectors @ side.cell @ np.linalg.inv(side.lattice))
        if coefficients is None or coefficients[:, 2].any() or not determinants(coefficients[:, :2]):
            raise InputError(
                f"reference.cell needs two independent lattice translations of {side.crystal.name} in the "
                f"terrace, and {' and '.join(format_vector(uvw, side.crystal) for uvw in vectors)} are not. "
                "Give each with its length, as in 1/2[110]."
            )
        supercells.append(coefficients[:, :2])
    in_minus, in_plus = supercells
    strain = float(cell_strain(in_minus @ minus.plane_lattice, in_plus @ plus.plane_lattice, share))
    if strain > plane_matching.MAX_STRAIN:
        raise InputError(
            "The two cells of reference.cell are not alike in this orientation. Check the order and the "
            "signs of their vectors."
        )
    return PlaneMatch(in_minus, in_plus, strain)


def _rounded_up(strain: float) -> str:
    """Return a strain to three digits, rounded up so that it works as a limit."""
    return f"{Context(prec=3, rounding=ROUND_CEILING).create_decimal(strain):g}"


def _match_of_sigma(minus: Side, plus: Side, sigma: tuple[int, int], share: float) -> PlaneMatch:
    """Return the least strained cell that holds these numbers of lattice points, or raise `InputError`."""
    if max(sigma) > MAX_GIVEN_SIGMA:
        raise InputError(f"sigma is over {MAX_GIVEN_SIGMA}, the limit for a strained cell. Lower it.")
    match = plane_matching.match_with_sigma(minus.plane_lattice, plus.plane_lattice, sigma, share)
    if match is None:
        ratio = abs(determinants(plus.plane_lattice) / determinants(minus.plane_lattice))
        raise InputError(
            f"No cell with sigma {sigma[0]}:{sigma[1]} fits within a strain of "
            f"{plane_matching.MAX_STRAIN}. The two terraces hold lattice points in the ratio "
            f"{ratio:.4g}:1. Choose a sigma near that ratio, or give max_strain instead."
        )
    return match


def _searched_match(
    minus: Side, plus: Side, sigma: tuple[int, int] | None, max_strain: float | None, share: float
) -> PlaneMatch:
    """Return the cell of a given sigma, or else the smallest within a strain.

    An exact cell is taken if it has that sigma, if no strain is asked for, or if no smaller cell fits.
    """
    max_sigma = MAX_EXACT_SIGMA if _equal_volumes(minus, plus) else MAX_ACCIDENTAL_SIGMA
    exact = _exact_match(minus.plane_lattice, plus.plane_lattice, max_sigma)
    if sigma is not None:
        if exact is not None and exact.sigma == sigma:
            return exact
        return _match_of_sigma(minus, plus, sigma, share)
    if exact is not None and not max_strain:
        return exact

    limit = DEFAULT_MAX_STRAIN if max_strain is None else max_strain
    match = plane_matching.smallest_match(minus.plane_lattice, plus.plane_lattice, limit, share, MAX_SEARCHED_SIGMA)
    if match.strain <= limit + STRAIN_TOLERANCE:
        return match
    if exact is not None:
        return exact
    raise InputError(
        f"No common cell of up to {MAX_SEARCHED_SIGMA} lattice points is within the strain limit {limit:g}. "
        f"The best found has sigma {match.sigma[0]}:{match.sigma[1]} and strain {_rounded_up(match.strain)}. Raise "
        "max_strain to that, or give that sigma."
    )


def _default_match(minus: Side, plus: Side, share: float) -> tuple[PlaneMatch, tuple[str, ...]]:
    """Return the cell where nothing is asked for, and a warning if it has rivals.

    An exact cell is taken, unless the crystals differ and could instead be paired point for point.
    """
    max_sigma = MAX_EXACT_SIGMA if _scale_alike(minus, plus) else MAX_ACCIDENTAL_SIGMA
    exact = _exact_match(minus.plane_lattice, plus.plane_lattice, max_sigma)
    if exact is not None and (exact.sigma == (1, 1) or _equal_volumes(minus, plus)):
        return exact, ()
    smallest = _searched_match(minus, plus, sigma=None, max_strain=DEFAULT_MAX_STRAIN, share=share)
    if exact is not None and smallest.sigma != (1, 1):
        return exact, ()
    chosen, rivals = default_cell(minus, plus, smallest, share)
    return chosen, rival_notes(minus, plus, chosen, rivals)


def _mapped_match(minus: Side, plus: Side, mapping: Array) -> PlaneMatch | None:
    """Return the terrace's part of a pairing of the lattices in three dimensions, given as `Alignment.mapping`."""
    mapped_plus = plus.lattice[:2] @ plus.orientation @ mapping.T @ minus.orientation.T
    return _exact_match(minus.plane_lattice, mapped_plus[:, :2], MAX_EXACT_SIGMA)


def _primitive_match(match: PlaneMatch, lattice_minus: Array) -> PlaneMatch:
    """Return the shortest right-handed cell of the coincidence lattice that a match implies."""
    # The Smith form gives a basis of all the integer rows that are rational combinations of the match's two.
    basis = smith_normal_form(np.hstack([match.first, match.second])).right_inverse[:2]
    rows = _reduced_in_minus(basis, lattice_minus)
    # The first edge points to the side of e1, or along e2 if it is at right angles to e1.
    along_e1, along_e2 = rows[0, :2] @ lattice_minus
    leading_component = along_e2 if abs(along_e1) < ROUNDING_MARGIN else along_e1
    if leading_component < 0:
        rows[0] *= -1
    if determinants(rows[:, :2]) < 0:
        rows[1] *= -1
    return PlaneMatch(rows[:, :2], rows[:, 2:], match.strain)


def match_terraces(
    minus: Crystal,
    plus: Crystal,
    alignment: Alignment,
    *,
    sigma: tuple[int, int] | None = None,
    max_strain: float | None = None,
    cell: Array | None = None,
    share: float = 0.5,
    plain: bool = False,
) -> UnstrainedPair:
    """Lay two crystals on each other, and choose the terrace's common cell.

    The first of ``cell``, ``sigma`` and ``max_strain`` that is given decides. With none of them, the alignment's own
    mapping does if it has one, and otherwise the default cell is taken.

    Args:
        minus: The crystal below the terrace.
        plus: The crystal above.
        alignment: Their parallel planes and directions.
        sigma: The lattice points of (minus, plus) in the cell. The least strained such cell is taken.
        max_strain: The smallest cell within this strain is taken.
        cell: (2, 2, 3) two translations [uvw] of minus, and their partners in plus.
        share: How the strain is shared.
        plain: Whether the default is simply any exact cell, or else the smallest that fits.

    Raises:
        InputError: If there is no such cell.
    """
    lower = _unstrained_side(minus, alignment.planes[0], alignment.directions[0])
    upper = _unstrained_side(plus, alignment.planes[1], alignment.directions[1])
    notes = alignment.notes
    # For a near-coincidence, max_strain has already bounded the pairing.
    overrides_mapping = sigma is not None or (max_strain is not None and alignment.variant.mapping is None)
    match = None
    try:
        if cell is not None:
            match = _given_match(lower, upper, cell, share)
        elif alignment.mapping is not None and not overrides_mapping:
            match = _mapped_match(lower, upper, alignment.mapping)
        if match is None and (plain or sigma is not None or max_strain is not None):
            match = _searched_match(lower, upper, sigma, max_strain, share)
        if match is None:
            match, warnings = _default_match(lower, upper, share)
            notes += warnings
    except TooManyPointsError:
        raise InputError(
            "Too many cells fit these terraces to search them all. Lower max_strain, or choose a sigma "
            "nearer to the ratio of the terraces' densities."
        ) from None
    if sigma is not None and max_strain is not None and match.strain > max_strain + STRAIN_TOLERANCE:
        raise InputError(
            f"The best cell with sigma {sigma[0]}:{sigma[1]} has strain {match.strain:.3g}, over max_strain "
            f"{max_strain:g}. Give one of the two keys."
        )

    primitive = _primitive_match(match, lower.plane_lattice)
    if primitive.sigma != match.sigma:
        notes += (
            f"The cell with sigma {match.sigma[0]}:{match.sigma[1]} repeats one with sigma "
            f"{primitive.sigma[0]}:{primitive.sigma[1]}, which is used.",
        )
    return UnstrainedPair(
        replace(lower, supercell=primitive.first), replace(upper, supercell=primitive.second), alignment, notes
    )


def _normal_stretches(thicknesses: Array, share: float) -> Array:
    """Return (2,) the natural thicknesses of two stacks of layers, over the one that they get in the reference."""
    return thicknesses / (thicknesses @ [1 - share, share])


def _layer_strain(thicknesses: Array, share: float) -> float:
    return float(np.abs(_normal_stretches(thicknesses, share) - 1).max())


def _default_layers(spacings: Array, max_strain: float, share: float) -> tuple[int, int] | None:
    """Return the smallest numbers of lattice planes with these (2,) spacings that match within a strain, if any do."""
    ranks = {}
    for in_minus, in_plus in product(range(1, MAX_LAYERS + 1), repeat=2):
        if gcd(in_minus, in_plus) > 1:
            continue
        strain = _layer_strain(spacings * [in_minus, in_plus], share)
        if strain <= max_strain + STRAIN_TOLERANCE:
            ranks[in_minus, in_plus] = (max(in_minus, in_plus), in_minus + in_plus, strain)
    return min(ranks, key=lambda layers: ranks[layers], default=None)


def _has_natural_layer_ratio(pair: UnstrainedPair, share: float) -> bool:
    """Return whether the crystals coincide exactly or nearly, so that a stretch would spoil their layer ratio."""
    if pair.alignment.variant.mapping is not None:
        return True
    cell_minus, cell_plus = pair.cells
    return bool(cell_strain(cell_minus, cell_plus, share) < STRAIN_TOLERANCE) and _equal_volumes(pair.minus, pair.plus)


def _strained(side: Side, common_cell: Array, normal_stretch: float) -> Side:
    """Return an unstrained side, strained to the (2, 2) common cell, and along e3 by 1 / ``normal_stretch``."""
    stretch = np.eye(3)
    stretch[:2, :2] = np.linalg.solve(common_cell, side.supercell @ side.plane_lattice).T
    stretch[2, 2] = normal_stretch
    if np.abs(stretch - np.eye(3)).max() < STRAIN_NOISE:
        return side
    return replace(side, stretch=stretch, lattice=side.lattice @ np.linalg.inv(stretch).T)


def _without_misfit_along(side: Side, axis: Array) -> Side:
    """Return a side whose stretch leaves a unit vector of the frame as it is."""
    return replace(side, stretch=side.stretch + np.outer(axis - side.stretch @ axis, axis))


def make_coherent(
    pair: UnstrainedPair,
    *,
    share: float = 0.5,
    common: Array | None = None,
    layers: Layers = None,
    max_strain: float | None = None,
    ignore_misfit_along: Array | None = None,
) -> ReferenceState:
    """Strain both crystals to one terrace cell, and match their layers.

    Args:
        pair: The crystals, and their cells.
        share: How the strain is shared.
        common: (2, 2) rows of the common cell in the frame, if it is not the one that ``share`` sets.
        layers: How many lattice planes of each crystal to match along e3.
        max_strain: The most strain that the default choice of layers may need.
        ignore_misfit_along: [uvw] of minus, in the terrace or normal to it. Along it, the natural crystals are taken
            to have the lengths of the reference state.

    Raises:
        InputError: If the given layers are far from matching.
    """
    if common is None:
        cell_minus, cell_plus = pair.cells
        common = cell_minus + share * (cell_plus - cell_minus)
    spacings = np.array([pair.minus.layer_spacing, pair.plus.layer_spacing])
    if layers is None:
        limit = DEFAULT_MAX_STRAIN if max_strain is None else max_strain
        layers = _default_layers(spacings, 0.0 if _has_natural_layer_ratio(pair, share) else limit, share)
    layer_counts = None if layers == "natural" else layers

    normal_stretches = np.ones(2)
    if layer_counts is not None:
        thicknesses = spacings * layer_counts
        if _layer_strain(thicknesses, share) > plane_matching.MAX_STRAIN:
            raise InputError(
                f"layers = {list(layer_counts)} would match {thicknesses[0]:.4g} with {thicknesses[1]:.4g} angstrom. "
                f"The lattice planes are {spacings[0]:.4g} and {spacings[1]:.4g} angstrom apart: choose "
                'numbers that fit, or "natural".'
            )
        normal_stretches = _normal_stretches(thicknesses, share)
    minus = _strained(pair.minus, common, normal_stretches[0])
    plus = _strained(pair.plus, common, normal_stretches[1])
    if ignore_misfit_along is not None:
        axis = unit(ignore_misfit_along @ minus.cell)
        minus = _without_misfit_along(minus, axis)
        plus = _without_misfit_along(plus, axis)
    return ReferenceState(
        minus=minus,
        plus=plus,
        layers=layer_counts,
        tilt=pair.alignment.tilt,
        planes=pair.alignment.variant.planes,
        directions=pair.alignment.variant.directions,
        title=pair.alignment.title,
        notes=pair.notes,
    )
