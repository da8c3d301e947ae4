"""The numbers of a frame's grains, and the symmetric setting in which each is described."""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredGrain
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.lattice.rotations import rotation_angle

# A grain is one of an earlier frame's if it has turned by less than this many degrees since.
MAX_GRAIN_TURN = 12.0
# Between such grains, a degree of turn counts as much as this many angstrom between their centres. So the place decides
# only between grains of nearly one orientation.
ANGSTROM_PER_DEGREE = 50.0
# A circular mean of less than this length points nowhere.
EVEN_FILLING = 0.1


def grain_centre(grain: GrainLattice, frame: AtomFrame) -> Array:
    """Return the (3,) centre of a grain in the file's box. Along a periodic edge it is the circular mean."""
    offsets = frame.positions[grain.members] - frame.origin
    centre = offsets.mean(axis=0)
    periods = frame.cell[list(frame.periodic)]
    if len(periods):
        to_fractions = np.linalg.pinv(periods)
        phases = np.exp(2j * np.pi * offsets @ to_fractions).mean(axis=0)
        # A grain that fills an edge evenly has no mean along it, and is given the middle.
        fractions = np.where(np.abs(phases) > EVEN_FILLING, np.angle(phases) / (2 * np.pi) % 1, 0.5)
        centre += (fractions - centre @ to_fractions) @ periods
    return frame.origin + centre


def first_numbers(grains: Sequence[GrainLattice], centres: Array, by_phase: bool) -> list[int]:
    """Return a number for each grain, with the largest first.

    In a bicrystal the first is minus: the one of the first phase if ``by_phase``, and otherwise the lower one.
    """
    order = sorted(range(len(grains)), key=lambda index: -len(grains[index].members))
    if len(grains) == 2:
        axis = np.abs(centres[1] - centres[0]).argmax()
        order.sort(key=lambda index: centres[index, axis])
    if by_phase:
        order.sort(key=lambda index: grains[index].phase)
    return np.argsort(order).tolist()


def followed_numbers(
    grains: Sequence[GrainLattice], centres: Array, earlier: Sequence[MeasuredGrain], frame: AtomFrame
) -> list[int]:
    """Return each grain's number in an earlier frame. One that was not there gets a new, higher number."""
    from scipy.optimize import linear_sum_assignment

    periods = frame.cell[list(frame.periodic)]
    costs = np.full((len(grains), len(earlier)), np.inf)
    earlier_rotations = np.array([grain.orientation.T for grain in earlier]).reshape(-1, 3, 3)
    earlier_centres = np.array([grain.centre for grain in earlier]).reshape(-1, 3)
    earlier_phases = np.array([grain.crystal for grain in earlier])
    for index, grain in enumerate(grains):
        operations = grain.crystal.rotations[np.linalg.det(grain.crystal.rotations) > 0]
        turns = (grain.rotation.T @ earlier_rotations)[:, None] @ operations
        angles = np.degrees(rotation_angle(turns).min(axis=1))
        shifts = earlier_centres - centres[index]
        shifts -= np.rint(shifts @ np.linalg.pinv(periods)) @ periods
        could_be = (earlier_phases == grain.phase) & (angles < MAX_GRAIN_TURN)
        costs[index, could_be] = (angles + np.linalg.norm(shifts, axis=1) / ANGSTROM_PER_DEGREE)[could_be]

    is_possible = np.isfinite(costs)
    no_match = costs[is_possible].sum() + 1
    rows, columns = linear_sum_assignment(np.where(is_possible, costs, no_match))
    number_of = {
        row: earlier[column].number for row, column in zip(rows, columns, strict=True) if is_possible[row, column]
    }
    next_number = max((grain.number for grain in earlier), default=-1) + 1
    for index in sorted(range(len(grains)), key=lambda index: -len(grains[index].members)):
        if index not in number_of:
            number_of[index] = next_number
            next_number += 1
    return [number_of[index] for index in range(len(grains))]
