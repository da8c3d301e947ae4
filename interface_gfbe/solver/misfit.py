"""What the lines of a habit plane cost, when some steps only turn one crystal into the other.

A *transformation step* converts the crystals into each other atom for atom. Its riser is as coherent as the terrace,
so its height is no fault of one plane against another.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.twin_axis import MAX_TWIN_INDEX
from interface_gfbe.reference.mode_lattice import ModeLattice
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.rounding import SORT_DECIMALS
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import split_space
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.validity import CORE_TRANSLATIONS, MAX_COHERENT_STRAIN, MAX_INCLINATION

# Over a cell of the terrace, a transformation step converts at most this many of the smallest blocks of sites that
# both crystals can fill. With two, half of the sites may have to shuffle. A twin may go on to its index.
MAX_BLOCKS = 2
# A Burgers vector nearer than this to the interface, in degrees, lies in it.
SESSILE_ANGLE = 1.0
# Steps, or Burgers vectors, whose lengths differ by less than this, in angstrom, are equal.
SAME_LENGTH = 1e-6


def _surface_steps(vectors: Array) -> Array:
    """Return (m, 2) the steps h- = h - b3 / 2 and h+ = h + b3 / 2 of (m, 4) modes."""
    return vectors[:, 3:] + vectors[:, 2:3] * [-0.5, 0.5]


def transformation_step(reference: ReferenceState, cost: LineCost) -> Mode | None:
    """Return the cheapest mode that takes as many sites from one crystal as it gives to the other, in a small block.

    Args:
        reference: The reference state.
        cost: Chooses among such modes. In a twin, that of the shortest Burgers vector is taken, however high.

    Returns:
        None where the crystals do not correspond so closely, or where a site's volume differs too much between them.
    """
    sites_per_point = np.array([len(side.crystal.positions) for side in reference.sides])
    site_volumes = np.array([np.linalg.det(side.crystal.primitive) for side in reference.sides]) / sites_per_point
    is_twin = np.array_equal(reference.minus.crystal.cell, reference.plus.crystal.cell)
    max_blocks = MAX_TWIN_INDEX if is_twin else MAX_BLOCKS

    # A number of sites can be converted only if it fills whole layers of the terrace's cell, in both crystals.
    converted_sites = np.lcm.reduce(sites_per_point) * np.arange(1, max_blocks + 1)
    layers, sites_left = np.divmod(converted_sites[:, None], sites_per_point * reference.sigma)
    step_pairs = layers[~sites_left.any(axis=1)] * np.array([side.layer_spacing for side in reference.sides])
    if not len(step_pairs) or np.ptp(site_volumes) > MAX_COHERENT_STRAIN * site_volumes.mean():
        return None

    # The part of b along the terrace can always be brought within the terrace's cell.
    highest = step_pairs[-1]
    max_burgers = np.linalg.norm(reference.terrace_cell, axis=1).sum() / 2 + np.ptp(highest)
    modes = ModeLattice(reference).within(float(max_burgers), float(highest.mean()))
    has_steps = np.abs(_surface_steps(modes.vectors) - step_pairs[:, None]).max(axis=2) < SAME_LENGTH
    # A pure step that is several layers high converts nothing by shear.
    has_steps[1:] &= np.linalg.norm(modes.vectors[:, :3], axis=1) > SAME_LENGTH
    converting = np.flatnonzero(has_steps.any(axis=0))
    if is_twin:
        return modes[int(converting[0])]
    costs = np.round(cost(modes.vectors[converting]), SORT_DECIMALS)
    return modes[int(converting[costs.argmin()])]


@dataclass(frozen=True, eq=False)
class MisfitCost:
    """A cost in which a line that is as high as the transformation step pays only for its Burgers vector.

    Attributes:
        cost: What every other line pays.
        step: The transformation step, or None if there is none.
    """

    cost: LineCost
    step: Mode | None

    def _has_coherent_riser(self, vectors: Array) -> Array:
        """Return a mask of the (m, 4) modes whose h- and h+ are those of the transformation step, up to sign."""
        if self.step is None:
            return np.zeros(len(vectors), dtype=bool)
        upward_steps = _surface_steps(vectors) * np.sign(vectors[:, 3:])
        return np.abs(upward_steps - _surface_steps(self.step.vector[None])).max(axis=1) < SAME_LENGTH

    def __call__(self, vectors: Array) -> Array:
        """Return the cost of each of (m, 4) Burgers-step vectors, in square angstrom."""
        burgers_squared = (vectors[:, :3] ** 2).sum(axis=1)
        return np.where(self._has_coherent_riser(vectors), burgers_squared, self.cost(vectors))

    def of_network(self, network: Network) -> float:
        """Return a network's cost in angstrom. It pays in full where steps crowd until no terrace is left."""
        densities = np.linalg.norm(network.eta, axis=1)
        narrowest_terrace = CORE_TRANSLATIONS * network.reference.shortest_translation
        step_densities = densities[self._has_coherent_riser(network.vectors)]
        if network.inclination > MAX_INCLINATION or (step_densities * narrowest_terrace > 1).any():
            return network.cost
        return float(self(network.vectors) @ densities)

    def dislocation_sets(self, network: Network) -> int:
        """Return the number of a network's arrays, not counting one of bare transformation steps."""
        if self.step is not None:
            for array, coherent in zip(network.arrays, self._has_coherent_riser(network.vectors), strict=True):
                if coherent and array.mode.burgers_length < self.step.burgers_length + SAME_LENGTH:
                    return len(network.arrays) - 1
        return len(network.arrays)


def glissile(network: Network) -> bool:
    """Return whether the interface can move by glide alone, as that of a martensite must.

    It may hold one set of dislocations besides its steps, and their Burgers vector must point out of it.
    """
    # The dislocations are the combinations of the arrays' modes that leave no step in plus.
    steps_in_plus = _surface_steps(network.vectors)[:, 1:].T
    if np.abs(steps_in_plus).max(initial=0) > ZERO_LENGTH:
        stepless_combinations = split_space(steps_in_plus).complement
    else:
        stepless_combinations = np.eye(len(network.arrays))
    burgers = stepless_combinations @ network.vectors[:, :3] @ network.F_minus.T
    least_normal_part = np.sin(np.radians(SESSILE_ANGLE)) * np.linalg.norm(burgers, axis=1)
    out_of_interface = np.abs(burgers @ network.normal) > least_normal_part
    return len(burgers) < 2 and bool(out_of_interface.all())
