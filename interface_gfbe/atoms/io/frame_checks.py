"""Checks that a frame has a box, finite numbers, and lengths that can be angstrom."""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.errors import InputError

# Angstrom: a larger coordinate comes from a run that blew up.
MAX_COORDINATE = 1e7
# A box is flat if its volume is below this fraction of the product of its edges.
MIN_BOX_FULLNESS = 1e-6
# Angstrom left beyond the atoms at each end of a free edge that the file gives no length, as ASE's slabs have.
FREE_EDGE_MARGIN = 5.0

# The unit of length is judged by the distance to this neighbour, which completes the first shell of a close packing.
PROBED_NEIGHBOUR = 12
# Angstrom: the range of that distance in solids. Diamond has 2.5 and caesium 6.1, while reduced units give about 1.2.
MIN_NEIGHBOUR_DISTANCE = 1.6
MAX_NEIGHBOUR_DISTANCE = 15.0
# That distance is the median over this many atoms, spread through the file.
PROBE_COUNT = 9
# Atoms whose coordinates are worked on at a time, which bounds the memory.
CHUNK_ATOMS = 500_000


def checked_frame(frame: AtomFrame) -> AtomFrame:
    """Return a frame whose numbers are finite and whose box is whole, or raise an ``InputError``."""
    extremes = [frame.positions.min(), frame.positions.max(), *frame.cell.ravel(), *frame.origin]
    # NaN fails this comparison too.
    if not (np.abs(extremes) < MAX_COORDINATE).all():
        raise InputError("It holds numbers that are not finite, or huge. Did its run blow up?")
    lengths = np.linalg.norm(frame.cell, axis=1)
    if np.count_nonzero(lengths) == 2 and not frame.periodic[lengths.argmin()]:
        frame = _with_free_edge(frame, int(lengths.argmin()))
        lengths = np.linalg.norm(frame.cell, axis=1)
    if not abs(np.linalg.det(frame.cell)) > MIN_BOX_FULLNESS * lengths.prod():
        raise InputError("It has no box, or a flat one. Give the three edges of the box that holds its atoms.")
    if frame.energies is not None and not np.isfinite(frame.energies).all():
        note = "Some of the atoms' energies are not finite, so none was used."
        return replace(frame, energies=None, notes=(*frame.notes, note))
    return frame


def _with_free_edge(frame: AtomFrame, edge: int) -> AtomFrame:
    """Return the frame with its missing edge normal to the other two, and long enough for the atoms."""
    normal = np.cross(frame.cell[edge - 2], frame.cell[edge - 1])
    normal /= np.linalg.norm(normal) or 1.0
    heights = frame.positions @ normal
    cell = frame.cell.copy()
    cell[edge] = (np.ptp(heights) + 2 * FREE_EDGE_MARGIN) * normal
    origin = frame.origin + (heights.min() - FREE_EDGE_MARGIN - frame.origin @ normal) * normal
    return replace(frame, cell=cell, origin=origin)


def _neighbour_distances(frame: AtomFrame, probes: Array) -> Array:
    """Return the distance from each of some (p, 3) atoms to its ``PROBED_NEIGHBOUR``, among the atoms in the box."""
    inverse = np.linalg.inv(frame.cell)
    is_periodic = np.array(frame.periodic)

    def wrapped(positions: Array) -> Array:
        relative = positions - frame.origin
        return relative - (np.floor(relative @ inverse) * is_periodic) @ frame.cell

    probes = wrapped(probes)
    nearest = []
    for start in range(0, len(frame), CHUNK_ATOMS):
        atoms = wrapped(frame.positions[start : start + CHUNK_ATOMS])
        squares = np.einsum("ij,ij->i", atoms, atoms) - 2 * probes @ atoms.T
        kept = min(PROBED_NEIGHBOUR, len(atoms) - 1)
        nearest.append(np.partition(squares, kept, axis=1)[:, : kept + 1].copy())
    # The nearest of all is the atom itself.
    squares = np.sort(np.hstack(nearest), axis=1)[:, PROBED_NEIGHBOUR] + (probes**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0))


def check_length_unit(frame: AtomFrame) -> None:
    """Refuse a frame whose atoms are too close or too far apart for a solid in angstrom."""
    if len(frame) <= PROBED_NEIGHBOUR:
        return
    probes = frame.positions[np.linspace(0, len(frame) - 1, PROBE_COUNT).astype(int)]
    distance = float(np.median(_neighbour_distances(frame, probes)))
    # A thin box has most of an atom's neighbours in its images, which were not counted.
    is_sparse = abs(np.linalg.det(frame.cell)) / len(frame) > MAX_NEIGHBOUR_DISTANCE**2
    if distance < MIN_NEIGHBOUR_DISTANCE:
        cause = "Are they in nanometres, in reduced units, or fractions of the box?"
    elif distance > MAX_NEIGHBOUR_DISTANCE and is_sparse:
        cause = "Are they in picometres, or is this a gas?"
    else:
        return
    raise InputError(
        f"An atom has {PROBED_NEIGHBOUR} neighbours within {distance:.3g}, so the lengths cannot be those of a solid "
        f"in angstrom. {cause} Convert them to angstrom."
    )
