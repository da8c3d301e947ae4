"""A reference state with finer lattices than the crystals' own, from which further modes can be listed."""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.sublattices import untilted_lattice
from interface_gfbe.lattice.normal_forms import smith_normal_form
from interface_gfbe.lattice.plane_matching import determinants
from interface_gfbe.lattice.reduction import layered_basis, reduce_integer_rows
from interface_gfbe.reference.state import ReferenceState, Side


def _refined_side(side: Side, finer: Array | None) -> Side:
    """Return a side whose primitive cell is the (3, 3) rows ``finer``, in the crystal's axes. None changes nothing."""
    if finer is None:
        return side
    crystal = side.crystal
    # The true primitive vectors, as whole multiples of the finer ones.
    multiples = np.rint(crystal.primitive @ np.linalg.inv(finer)).astype(np.int64)
    first, second, _ = side.layering @ multiples
    terrace = np.cross(first, second)
    layering = layered_basis(finer, terrace // np.gcd.reduce(terrace))
    lattice = layering @ np.linalg.solve(multiples, side.primitive)
    lattice[:2, 2] = 0.0
    common_cell = side.supercell @ side.plane_lattice
    return replace(
        side,
        crystal=replace(
            crystal, primitive=finer, centring=crystal.centring @ multiples, positions=crystal.positions @ multiples
        ),
        layering=layering,
        lattice=lattice,
        supercell=np.rint(common_cell @ np.linalg.inv(lattice[:2, :2])).astype(np.int64),
    )


def refined_state(reference: ReferenceState, finer_minus: Array | None, finer_plus: Array | None) -> ReferenceState:
    """Return the same state, in the same frame and with the same indices, but with more translations.

    Only its lattices have a meaning. The sites of its crystals are all those of the true cells, and so overlap.

    Args:
        reference: The state.
        finer_minus, finer_plus: (3, 3) Cartesian rows in each crystal's own axes, which span a lattice that holds the
            true one. None leaves that crystal as it is.
    """
    minus = _refined_side(reference.minus, finer_minus)
    plus = _refined_side(reference.plus, finer_plus)
    # The finer lattices may share a smaller cell. The Smith form gives a basis of it, which is then shortened.
    shared = smith_normal_form(np.hstack([minus.supercell, plus.supercell])).right_inverse[:2]
    rows = np.array(reduce_integer_rows(shared, np.vstack([minus.plane_lattice, np.zeros((2, 2))])))
    if determinants(rows[:, :2]) < 0:
        rows[1] *= -1
    return replace(reference, minus=replace(minus, supercell=rows[:, :2]), plus=replace(plus, supercell=rows[:, 2:]))


def untilted_state(reference: ReferenceState) -> ReferenceState:
    """Return the state with the pseudo-cube's translations in each tilted perovskite; with none, the state itself."""
    finer_minus = untilted_lattice(reference.minus.crystal)
    finer_plus = untilted_lattice(reference.plus.crystal)
    if finer_minus is None and finer_plus is None:
        return reference
    return refined_state(reference, finer_minus, finer_plus)
