"""When a job's lines are those of the pseudo-cube, and the terrace's cell that goes with them."""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.lattice_kinds import is_cubic_or_tetragonal
from interface_gfbe.crystal.relationships import GRAIN_BOUNDARY, TWIN
from interface_gfbe.crystal.sublattices import perovskite_cube, untilted_lattice
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.lattice.rotations import acute_angle, frame_of
from interface_gfbe.reference.alignment import Alignment
from interface_gfbe.reference.lattice_planes import EXACT_ANGLE
from interface_gfbe.reference.refined import untilted_state
from interface_gfbe.reference.state import ReferenceState

# Two cubes are paired edge for edge if no component of one's edges, in units of the other's, is off by more than this.
MAX_CUBE_MISMATCH = 0.12


def has_tilted_perovskite(job: Job) -> bool:
    """Return whether tilted octahedra enlarge the cell of either crystal."""
    return any(untilted_lattice(crystal) is not None for crystal in (job.minus, job.plus))


def uses_pseudo_cube(job: Job) -> bool:
    """Return whether the translations of a pseudo-cube count as the job's modes.

    Raises:
        InputError: If the job asks for that, and has no tilted perovskite.
    """
    settings = settings_of(job)
    wanted = settings.modes.pseudo_cubic
    if wanted is None:
        # A twin or a Sigma is defined by the true cell, and a measured boundary is searched for with it.
        by_true_cell = settings.reference.name in (TWIN, GRAIN_BOUNDARY) or settings.measured is not None
        return not by_true_cell and has_tilted_perovskite(job)
    if wanted and not has_tilted_perovskite(job):
        with blame(job, "modes", "pseudo_cubic"):
            raise InputError(
                f"Neither {job.minus.name} nor {job.plus.name} is a perovskite whose cell is enlarged by tilted "
                "octahedra. Leave this key out."
            )
    return wanted


def state_of_modes(job: Job, reference: ReferenceState) -> ReferenceState:
    """Return the state whose translations give the job's modes: its reference state, or that without the tilts."""
    return untilted_state(reference) if uses_pseudo_cube(job) else reference


def _cube_edges(crystal: Crystal) -> Array | None:
    """Return the (3, 3) Cartesian edges of a perovskite's pseudo-cube, or of a cubic or tetragonal cell."""
    edges = perovskite_cube(crystal)
    if edges is not None:
        return edges @ crystal.cell
    return crystal.cell if is_cubic_or_tetragonal(crystal) else None


def with_cubes_paired(job: Job, alignment: Alignment) -> Alignment:
    """Return the alignment with a ``mapping`` that takes cube to cube, if the cubes are nearly parallel and equal.

    The true cells of two perovskites hold different numbers of cubes, so the smallest common cell that fits need not
    pair the cubes. With the mapping it does.
    """
    if alignment.mapping is not None or not uses_pseudo_cube(job):
        return alignment
    crystals = (job.minus, job.plus)
    minus_edges, plus_edges = map(_cube_edges, crystals)
    if minus_edges is None or plus_edges is None:
        return alignment
    minus_normal, plus_normal = (plane @ c.reciprocal for plane, c in zip(alignment.planes, crystals, strict=True))
    minus_frame = frame_of(minus_normal, alignment.directions[0] @ job.minus.cell)
    plus_frame = frame_of(plus_normal, alignment.directions[1] @ job.plus.cell)

    plus_in_minus = plus_edges @ plus_frame.T @ minus_frame @ np.linalg.inv(minus_edges)
    pairing = np.rint(plus_in_minus)
    if np.abs(plus_in_minus - pairing).max() > MAX_CUBE_MISMATCH or not np.array_equal(pairing @ pairing.T, np.eye(3)):
        return alignment
    mapping = np.linalg.solve(plus_edges, pairing @ minus_edges).T
    pairs_the_terraces = acute_angle(minus_normal @ mapping, plus_normal) < EXACT_ANGLE
    return replace(alignment, mapping=mapping) if pairs_the_terraces else alignment
