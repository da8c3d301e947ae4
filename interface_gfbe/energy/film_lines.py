"""The lines that a film may have: the substrate's steps, those that glide in, and those of the equilibrium network.

Plus is the film and minus the substrate. No line that forms later moves an atom of the substrate's surface, so the
steps h- of all the lines but the substrate's own must cancel.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.slip_systems import SlipSystem
from interface_gfbe.energy.film import strain_vector
from interface_gfbe.lattice.rotations import acute_angle, plane_axes, unit
from interface_gfbe.lattice.short_vectors import points_near
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import RANK_TOLERANCE, ZERO_CONTENT, NaturalState
from interface_gfbe.solver.networks import PARALLEL_ANGLE, Network

# In degrees. A slip plane this near to the terrace or to the interface does not lead from the surface down to the
# interface: at a miscut of 5 degrees, a line would have to glide over eleven thicknesses.
MIN_SLIP_PLANE_ANGLE = 5.0
# Burgers vectors of steps whose lengths agree to this many angstrom are equally likely.
SAME_STEP_BURGERS = 1e-6


@dataclass(frozen=True, eq=False)
class FilmArray:
    """An array that a film may have.

    Attributes:
        mode: Its Burgers vector and step.
        eta: (3,) its density in the frame, per angstrom, for a unit amount.
        slip: The system on which it glides in, with the sign of b that it has; None if it does not.
    """

    mode: Mode
    eta: Array
    slip: SlipSystem | None = None


# Arrays whose densities keep their ratio. The film's energy has one unknown for each such kind.
LineKind = tuple[FilmArray, ...]


def _step_modes(reference: ReferenceState) -> list[Mode]:
    """Return the modes of shortest b among those whose step in the substrate is one lattice plane."""
    minus, plus = reference.sides
    # These translations reach every point of the next plane, but for whole cells of the terrace.
    cell_diameter = np.linalg.norm(reference.terrace_cell, axis=1).sum()
    _, offsets = points_near(minus.plane_lattice, -minus.lattice[2:, :2], np.array([cell_diameter]))
    t_minus = minus.lattice[2] + offsets @ minus.lattice[:2]
    t_minus = t_minus[np.argsort(np.linalg.norm(t_minus, axis=1), kind="stable")]

    rounded = np.rint(t_minus @ np.linalg.inv(plus.primitive)) @ plus.primitive
    radius = np.linalg.norm(rounded - t_minus, axis=1).min() + SAME_STEP_BURGERS
    rows, coefficients = points_near(plus.primitive, t_minus, np.array([radius]))
    candidates = map(Mode.from_translations, t_minus[rows], coefficients @ plus.primitive)

    modes: list[Mode] = []
    for mode in sorted(candidates, key=lambda mode: round(mode.burgers_length / SAME_STEP_BURGERS)):
        if modes and mode.burgers_length > modes[0].burgers_length + SAME_STEP_BURGERS:
            break
        if all(np.abs(mode.burgers - known.burgers).max() > SAME_STEP_BURGERS for known in modes):
            modes.append(mode)
    return modes


def substrate_steps(reference: ReferenceState, natural: NaturalState) -> tuple[FilmArray, ...]:
    """Return the steps of a miscut substrate, each one lattice plane high, as the film grows over them.

    Where the film can match a step in several equally good ways, they are equally frequent.
    """
    rise = np.linalg.inv(natural.F_minus)[2]
    slope = rise - (rise @ natural.normal) * natural.normal
    if np.linalg.norm(slope) < ZERO_CONTENT:
        return ()
    modes = _step_modes(reference)
    eta = slope / (reference.minus.layer_spacing * len(modes))
    return tuple(FilmArray(mode, eta) for mode in modes)


def glide_lines(
    reference: ReferenceState, systems: Sequence[SlipSystem], film_plane: Array, axes: Array
) -> list[LineKind]:
    """Return a kind of line for each slip system and each sign of b, where the slip plane cuts the interface.

    Args:
        reference: The reference state.
        systems: Slip systems of the film.
        film_plane: (3, 2) the film's vectors in the reference state that lie along the two ``axes``, as columns.
        axes: (2, 3) unit vectors in the interface.
    """
    film = reference.plus
    # This takes the crystal's Cartesian vectors, as rows, to the reference state.
    to_reference = np.linalg.solve(film.crystal.cell, film.cell)
    flat_normals = np.array([[0.0, 0.0, 1.0], np.cross(*film_plane.T)])
    kinds: list[LineKind] = []
    for system in systems:
        normal = np.linalg.solve(to_reference, system.normal)
        if acute_angle(flat_normals, normal).min() < MIN_SLIP_PLANE_ANGLE:
            continue
        across = unit(normal @ film_plane) @ axes
        for burgers in (system.burgers, -system.burgers):
            mode = Mode.from_translations(np.zeros(3), burgers @ to_reference)
            kinds.append((FilmArray(mode, across, SlipSystem(burgers, system.normal)),))
    return kinds


def _can_vary_alone(kinds: Sequence[LineKind], network: Network) -> bool:
    """Return whether each kind leaves the substrate's steps alone, and relieves a strain that the others cannot."""
    axes = plane_axes(network.normal)
    strains = []
    for kind in kinds:
        steps = sum(array.mode.step_minus * array.eta for array in kind)
        if np.linalg.norm(steps) > ZERO_CONTENT:
            return False
        content = sum(np.outer(array.mode.burgers, array.eta) for array in kind)
        strains.append(strain_vector(axes @ network.F_plus @ content @ axes.T))
    singular_values = np.linalg.svd(strains, compute_uv=False)
    return np.count_nonzero(singular_values > RANK_TOLERANCE * singular_values[0]) == len(kinds)


def equilibrium_lines(network: Network, normal: Array) -> list[LineKind]:
    """Return the arrays of an equilibrium network as kinds of line, whose unit amounts make up that network.

    Each array is a kind of its own if it can be. Failing that, parallel arrays vary together, or else all do.

    Args:
        network: The network of two thick crystals that meet on the terrace.
        normal: (3,) that of the film's interface, into which the lines are laid.
    """
    arrays = [FilmArray(array.mode, array.eta) for array in network.arrays]
    if all(array.mode.burgers_length < ZERO_LENGTH for array in arrays):
        return []
    is_parallel = acute_angle(network.eta[:, None], network.eta) < PARALLEL_ANGLE
    first_parallel = is_parallel.argmax(axis=1)
    singly: list[LineKind] = [(array,) for array in arrays]
    by_direction = [tuple(arrays[i] for i in np.flatnonzero(first_parallel == j)) for j in np.unique(first_parallel)]
    kinds = next((kinds for kinds in (singly, by_direction) if _can_vary_alone(kinds, network)), [tuple(arrays)])

    def in_interface(array: FilmArray) -> FilmArray:
        return FilmArray(array.mode, array.eta - (array.eta @ normal) * normal)

    return [tuple(map(in_interface, kind)) for kind in kinds]
