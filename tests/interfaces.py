"""Interfaces that several test modules share: the paper's, and random ones on any lattice."""

import numpy as np
from pymatgen.core import Lattice, Structure

from interface_gfbe import Crystal

BRAVAIS = ["aP", "mP", "mS", "oP", "oS", "oI", "oF", "tP", "tI", "hR", "hP", "cP", "cI", "cF"]
_CENTRES = {
    "P": [],
    "S": [[0.5, 0.5, 0]],
    "I": [[0.5, 0.5, 0.5]],
    "F": [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]],
    "R": [[2 / 3, 1 / 3, 1 / 3], [1 / 3, 2 / 3, 2 / 3]],
}

FREE = ["misorientation", "inclination"]
# The broad face and the side face of an alpha lath in beta titanium, with the modes that the paper gives them.
BROAD_TERRACE = {
    "planes": ["(1-12)", "(0-110)"],
    "directions": ["[110]", "[0001]"],
    "sigma": [1, 1],
    "layers": [2, 1],
    "strained": "plus",
}
BROAD_MODES = [{"minus": "[001]", "plus": "1/3[-1-120]"}, {"minus": "1/2[111]", "plus": "[0000]"}]
SIDE_TERRACE = BROAD_TERRACE | {"planes": ["(1-10)", "(0001)"], "directions": ["[00-1]", "[11-20]"]}
SIDE_MODES = [
    {"minus": "1/2[111]", "plus": "[0000]"},
    {"minus": "[001]", "plus": "[0000]"},
    {"minus": "[1-10]", "plus": "[0001]"},
]


def random_parameters(rng, bravais):
    """Return (a, b, c, alpha, beta, gamma) of a random cell of a Bravais lattice, with no accidental symmetry."""
    a, b, c = rng.permutation([3.6, 4.3, 5.1]) * rng.uniform(0.96, 1.04, 3)
    alpha, beta, gamma = rng.uniform(95, 106, 3)
    by_family = {
        "a": (a, b, c, alpha, beta, gamma),
        "m": (a, b, c, 90, beta, 90),
        "o": (a, b, c, 90, 90, 90),
        "t": (a, a, c * 1.6, 90, 90, 90),
        "h": (a, a, c * 3.3 if bravais == "hR" else c, 90, 90, 120),
        "c": (a, a, a, 90, 90, 90),
    }
    return by_family[bravais[0]]


def crystal_of(bravais, parameters):
    """Return a crystal with one copper atom on each point of a Bravais lattice, such as "cF"."""
    sites = [[0, 0, 0], *_CENTRES[bravais[1]]]
    return Crystal.from_structure(Structure(Lattice.from_parameters(*parameters), ["Cu"] * len(sites), sites))


def random_plane(rng, max_index=2):
    """Return the coprime indices of a random plane, and those of a direction in it."""
    while True:
        plane = rng.integers(-max_index, max_index + 1, 3)
        direction = np.cross(plane, rng.integers(-1, 2, 3))
        if direction.any():
            return plane // np.gcd.reduce(plane), direction // np.gcd.reduce(direction)


def random_interface(seed):
    """Return two crystals, and the keys of an inclined and misoriented interface between them.

    The seed runs through the 14 Bravais lattices of minus. Seeds 0 to 13 give a misfit between like lattices, 14 to 27
    a twin, and 28 to 41 two unrelated lattices.
    """
    rng = np.random.default_rng(seed)
    bravais = BRAVAIS[seed % len(BRAVAIS)]
    kind = ("misfit", "twin", "unrelated")[seed // len(BRAVAIS) % 3]
    parameters = np.array(random_parameters(rng, bravais))
    minus = crystal_of(bravais, parameters)
    plane, direction = random_plane(rng)
    planes = [plane, plane]
    directions = [direction, direction]
    if kind == "misfit":
        scale = rng.uniform(1.01, 1.06)
        plus = crystal_of(bravais, parameters * [scale, scale, scale, 1, 1, 1])
    elif kind == "twin":
        plus = minus
        directions[1] = -direction
    else:
        other = BRAVAIS[rng.integers(len(BRAVAIS))]
        plus = crystal_of(other, random_parameters(rng, other))
        planes[1], directions[1] = random_plane(rng, max_index=1)
    keys = {
        "planes": planes,
        "directions": directions,
        "rotation": {"axis": rng.normal(size=3), "degrees": rng.uniform(0.3, 3)},
        "plane": plane + 0.06 * rng.normal(size=3),
        "step_cost": 0.8,
    }
    return minus, plus, keys


def spacings(network):
    return sorted(array.spacing for array in network.arrays)


def given_modes(network, swapped=False):
    """Return a network's modes as ``modes.use`` takes them; if ``swapped``, for a job with the crystals exchanged."""
    lower_key, upper_key = ("plus", "minus") if swapped else ("minus", "plus")
    minus, plus = network.reference.sides
    return [
        {lower_key: minus.indices(array.mode.t_minus), upper_key: plus.indices(array.mode.t_plus)}
        for array in network.arrays
    ]


def holds(vectors, wanted, tolerance=1e-6):
    """Return whether a row of the vectors is the wanted one or its opposite."""
    to_same = np.abs(vectors - np.array(wanted)).max(axis=1)
    to_opposite = np.abs(vectors + np.array(wanted)).max(axis=1)
    return min(to_same.min(), to_opposite.min()) < tolerance
