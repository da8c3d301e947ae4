"""The lines in a relaxed field of slip, and the displacements that the field stands for.

A point whose slip is near a stable one is on a terrace, and any other is in a core. Lines run midway between the
terraces, which is also where a dislocation analysis of atoms draws them.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft2, rfft2

from interface_gfbe._arrays import Array
from interface_gfbe.energy.gamma import NEIGHBOUR_STEPS
from interface_gfbe.energy.slip import SlipField
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.solver.energy_model import SlipFamily, SlipLines

# A point is near a fault if its slip is within this fraction of the way from the fault back to the terrace.
NEAR_FAULT_FRACTION = 0.25
# A field rests on a fault if its median slope near that fault is below this fraction of its greatest slope.
RESTING_SLOPE_FRACTION = 0.5
# A point is on a terrace if its slip has gone less than this fraction of the way to the next stable one.
ON_TERRACE_FRACTION = 0.25
# No point of a core is farther from a terrace than this fraction of the cell.
MAX_CORE_FRACTION = 0.3
# With this fraction of the area faulted, the nodes of a honeycomb have opened into triangles. Equal ones give a half.
TRIANGULAR_FAULT_FRACTION = 1 / 3
# Borders that are shorter in one cell than this many core widths are part of a node, and no family of lines.
MIN_LINE_CORE_WIDTHS = 2.0
# Lines are traced on at least this many points along each edge.
TRACING_POINTS = 180
# A wave that has decayed by this power of e moves no atom.
NEGLIGIBLE_DECAY = 8.0
# Depths are rounded to this many decimals of an angstrom, so that the atoms of one layer need only one FFT.
DEPTH_DECIMALS = 2
# Stable slips less than this far apart, in angstrom, are the same one.
SAME_SLIP_TOLERANCE = 1e-6
# Burgers vectors that differ by less than this, in angstrom, belong to one family. They are kept to so many decimals.
SAME_BURGERS_TOLERANCE = 1e-3
BURGERS_DECIMALS = 9
# A Burgers vector is a partial if its indices in the slip lattice miss integers by more than this.
PARTIAL_INDEX_TOLERANCE = 1e-3
# The most distances that are held in memory at once.
MAX_DISTANCES_AT_ONCE = 200_000


class TerraceMap(NamedTuple):
    """The terrace to which each point of a grid belongs.

    Attributes:
        slips: (n1, n2, 2): the stable slip of that terrace, in angstrom.
        kinds: (n1, n2) integers: 0 for the perfect terrace, and above 0 for a fault.
    """

    slips: Array
    kinds: Array


def lines_of(relaxed: SlipField) -> SlipLines:
    """Return the families of lines in a field, with their topology, core width and faulted area."""
    field = relaxed.smoothed(TRACING_POINTS)
    terraces = stable_states(field)
    families = _families_between(field, terraces.slips)
    fault_fraction = float((terraces.kinds > 0).mean())

    # An arctangent of full width w has a mean square slope of b^2 / (pi w) for each length of line.
    squared_burgers_density = sum(np.dot(family.b, family.b) / family.spacing for family in families)
    core_width = float(squared_burgers_density / np.pi / (burgers_density(field) ** 2).mean())

    # The topology is that of the whole lines, which run between the perfect terraces.
    whole_lines = families
    if fault_fraction:
        perfect_terraces = _terrace_map(field, field.model.gamma.hollows[:1])
        whole_lines = _families_between(field, perfect_terraces.slips)
    families = _without_nodes(families, core_width)
    whole_lines = _without_nodes(whole_lines, core_width)

    has_three_partials = len(families) == 3 and all(family.partial for family in families)
    if not field.model.area:
        topology = "parallel"
    elif has_three_partials and fault_fraction > TRIANGULAR_FAULT_FRACTION:
        topology = "triangular"
    else:
        topology = {2: "grid", 3: "honeycomb"}.get(len(whole_lines), "mixed")
    return SlipLines(topology, tuple(families), core_width, fault_fraction, relaxed.jump.shape[1:], relaxed.change)


def _without_nodes(families: list[SlipFamily], core_width: float) -> list[SlipFamily]:
    """Drop the families that are short enough to be part of a node. The two longest are lines however crowded."""
    min_length = MIN_LINE_CORE_WIDTHS * core_width
    return families[:2] + [family for family in families[2:] if not family.length or family.length > min_length]


def burgers_density(field: SlipField) -> Array:
    """Return the (n1, n2) density of Burgers vector, which is the norm of the slip's gradient."""
    shape = field.jump.shape[1:]
    jump_gradient = irfft2(1j * field.model.wave_vectors(shape) * rfft2(field.jump)[:, None], shape)
    slip_gradient = jump_gradient + field.model.gradient[..., None, None]
    return np.sqrt((slip_gradient**2).sum(axis=(0, 1)))


def stable_states(field: SlipField) -> TerraceMap:
    """Assign each point to the perfect terrace or to one of the faults on which the field rests.

    A fault that the slip only passes through, inside a core, makes no terrace.
    """
    gamma = field.model.gamma
    slips = np.moveaxis(field.slip, 0, -1)
    slopes = burgers_density(field)
    nearest_perfect = _nearest_stable_slips(slips, gamma.lattice, gamma.hollows[:1]).slips
    resting = [0]
    for kind in range(1, len(gamma.hollows)):
        nearest_fault = _nearest_stable_slips(slips, gamma.lattice, gamma.hollows[kind : kind + 1]).slips
        from_fault = np.linalg.norm(nearest_fault - slips, axis=2)
        fault_to_terrace = np.linalg.norm(nearest_fault - nearest_perfect, axis=2)
        is_near = from_fault < NEAR_FAULT_FRACTION * fault_to_terrace
        if is_near.any() and np.median(slopes[is_near]) < RESTING_SLOPE_FRACTION * slopes.max():
            resting.append(kind)
    return _terrace_map(field, gamma.hollows[resting])


def _nearest_stable_slips(slips: Array, lattice: Array, hollows: Array) -> TerraceMap:
    """Assign each point to the stable slip that is nearest to its own.

    Args:
        slips: (n1, n2, 2).
        lattice: (2, 2) rows: the slips that restore the terrace.
        hollows: (k, 2): the stable slips in one cell of that lattice. A point's kind is its row here.
    """
    least_squared = np.full(slips.shape[:2], np.inf)
    nearest = TerraceMap(slips=np.zeros_like(slips), kinds=np.zeros(slips.shape[:2], int))
    for kind, hollow in enumerate(hollows):
        cells = np.floor((slips - hollow) @ np.linalg.inv(lattice))
        for corner in product((0, 1), repeat=2):
            candidates = hollow + (cells + corner) @ lattice
            squared = ((slips - candidates) ** 2).sum(axis=2)
            is_nearer = squared < least_squared
            least_squared[is_nearer] = squared[is_nearer]
            nearest.slips[is_nearer] = candidates[is_nearer]
            nearest.kinds[is_nearer] = kind
    return nearest


def _terrace_map(field: SlipField, hollows: Array) -> TerraceMap:
    """Assign each point to a terrace, among those with the (k, 2) stable slips ``hollows``.

    A point outside the cores goes by its slip. One in a core takes the terrace that is nearest in the interface.
    """
    model = field.model
    slips = np.moveaxis(field.slip, 0, -1)
    terraces = _nearest_stable_slips(slips, model.gamma.lattice, hollows)

    between_hollows = (hollows[:, None] - hollows)[..., None, :] + NEIGHBOUR_STEPS @ model.gamma.lattice
    gaps = np.linalg.norm(between_hollows, axis=-1)
    least_gap = gaps[gaps > SAME_SLIP_TOLERANCE].min()
    in_core = np.linalg.norm(slips - terraces.slips, axis=2) > ON_TERRACE_FRACTION * least_gap
    touches_core = np.any([np.roll(in_core, step, (0, 1)) for step in NEIGHBOUR_STEPS], axis=0)
    rim = np.argwhere(~in_core & touches_core)
    if not model.area or len(rim) == 0:
        return terraces

    # The nearest point of a terrace is on its rim, in this cell or in one of the eight around it.
    cell = np.linalg.inv(model.torus.waves).T
    rim_images = (rim / in_core.shape + NEIGHBOUR_STEPS[:, None]).reshape(-1, 2)
    in_range = np.flatnonzero(np.abs(rim_images - 0.5).max(axis=1) < 0.5 + MAX_CORE_FRACTION)
    core_points = np.argwhere(in_core) / in_core.shape @ cell
    nearest_image = in_range[_nearest_targets(core_points, rim_images[in_range] @ cell)]
    neighbour_cell, rim_number = np.divmod(nearest_image, len(rim))
    source = tuple(rim[rim_number].T)
    terraces.slips[in_core] = terraces.slips[source] + NEIGHBOUR_STEPS[neighbour_cell] @ model.torus.periods
    terraces.kinds[in_core] = terraces.kinds[source]
    return terraces


def _nearest_targets(points: Array, targets: Array) -> Array:
    """Return the index of each point's nearest target. At the usual sizes brute force beats importing scipy's tree."""
    half_squares = (targets**2).sum(axis=1) / 2
    chunks = np.array_split(points, 1 + len(points) * len(targets) // MAX_DISTANCES_AT_ONCE)
    return np.concatenate([(half_squares - chunk @ targets.T).argmin(axis=1) for chunk in chunks])


def _families_between(field: SlipField, terrace_slips: Array) -> list[SlipFamily]:
    """Return the families of lines between terraces with the (n1, n2, 2) stable slips, the densest first."""
    model = field.model
    families = []
    for burgers, eta in _eta_by_burgers_vector(field, terrace_slips).items():
        density = float(np.linalg.norm(eta))
        if not density:
            continue
        indices = burgers @ np.linalg.inv(model.gamma.lattice)
        family = SlipFamily(
            b=(float(burgers[0]), float(burgers[1]), 0.0),
            line=(float(eta[1] / density), float(-eta[0] / density), 0.0),
            spacing=1 / density,
            length=None if model.area is None else model.area * density,
            partial=bool(np.abs(indices - np.rint(indices)).max() > PARTIAL_INDEX_TOLERANCE),
        )
        families.append(family)
    return sorted(families, key=lambda family: (round(family.spacing), family.b))


def _eta_by_burgers_vector(field: SlipField, terrace_slips: Array) -> dict[tuple[float, ...], Array]:
    """Return the (2,) eta of each Burgers vector, by counting where the stable slip changes between grid points."""
    periods, waves = field.model.torus
    etas: dict[tuple[float, ...], Array] = {}
    for axis in (0, 1):
        next_cell = terrace_slips.take([0], axis) + periods[axis]
        changes = np.diff(terrace_slips, axis=axis, append=next_cell).reshape(-1, 2)
        changes = changes[np.abs(changes).max(axis=1) > SAME_BURGERS_TOLERANCE]
        signs = leading_sign(changes, SAME_BURGERS_TOLERANCE)
        vectors = np.round(changes * signs[:, None], BURGERS_DECIMALS) + 0.0
        rows_along_axis = terrace_slips.shape[1 - axis]
        for vector, sign in zip(vectors, signs, strict=True):
            for burgers in etas:
                if abs(burgers[0] - vector[0]) + abs(burgers[1] - vector[1]) < SAME_BURGERS_TOLERANCE:
                    break
            else:
                burgers = tuple(vector)
            # The slip falls by b across a line.
            etas[burgers] = etas.get(burgers, 0) - sign * waves[axis] / rows_along_axis
    return etas


def interpolate_on_grid(values: Array, fractions: Array, order: int = 3) -> Array:
    """Interpolate periodic values by a spline.

    Args:
        values: (n1, n2), on the grid of a field.
        fractions: (n, 2) points, in fractions of the grid's edges.
        order: The degree of the spline.
    """
    from scipy.ndimage import map_coordinates

    return map_coordinates(values, (fractions % 1 * values.shape).T, order=order, mode="grid-wrap")


def jumps_at(field: SlipField, rigid_slips: Array, depths: Array) -> Array:
    """Return what the field adds to the rigid slip at some points, in or beside the interface.

    Args:
        field: A relaxed field.
        rigid_slips: (n, 2): D x at each point, in angstrom.
        depths: (n,) distances from the interface. A wave of wave number k has decayed there by exp(-k depth).

    Returns:
        (n, 2), in angstrom.
    """
    model = field.model
    shape = field.jump.shape[1:]
    periods = model.torus.periods
    mean_jump = field.jump.mean(axis=(1, 2))
    # The lines may have drifted as a whole, which costs nothing. They go back to where the pattern has them.
    drift = mean_jump @ np.linalg.pinv(periods)
    fractions = rigid_slips @ np.linalg.pinv(periods) - drift
    jumps = np.tile(model.gamma.hollows[0] + mean_jump - drift @ periods, (len(rigid_slips), 1))

    spectrum = rfft2(field.jump)
    spectrum[:, 0, 0] = 0
    wave_numbers = np.hypot(*model.wave_vectors(shape))
    depths = np.round(depths, DEPTH_DECIMALS)
    is_reached = depths * wave_numbers[wave_numbers > 0].min() < NEGLIGIBLE_DECAY
    for depth in np.unique(depths[is_reached]):
        rows = np.flatnonzero(depths == depth)
        decayed = irfft2(spectrum * np.exp(-wave_numbers * depth), shape)
        jumps[rows] += np.transpose([interpolate_on_grid(component, fractions[rows]) for component in decayed])
    return jumps
