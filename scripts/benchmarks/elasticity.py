"""Time the elastic energy, the fields and the true reference state. Run with OMP_NUM_THREADS=1."""

from collections.abc import Callable
from functools import partial

import numpy as np
from _timing import format_time, print_header, print_row, timed

from interface_gfbe import Job, solve
from interface_gfbe._arrays import Array
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.energy.elastic import least_energy
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.energy.published import published_constants
from interface_gfbe.energy.stiffness import stiffness_tensor

# Each array of a pattern is given by the x and y of its eta, in lines per period.
Arrays = list[list[int]]
PATTERNS: dict[str, Arrays] = {
    "two crossing arrays": [[1, 0], [0, 1]],
    "three crossing arrays": [[1, 0], [0, 1], [-1, -1]],
    "two parallel arrays": [[1, 0], [1, 0]],
    "two crossing pairs": [[1, 0], [1, 0], [0, 1], [0, 1]],
    "three parallel arrays": [[1, 0], [1, 0], [1, 0]],
}
# Both in angstrom.
PERIOD = 60
CORE_RADIUS = 1.0
FIELD_POINTS = 10**6


def published_stiffness(name: str) -> Array:
    constants = published_constants(name)[0]
    return stiffness_tensor(constants, load_crystal(name))


def elastic_network(media: list[Array], arrays: Arrays) -> ElasticNetwork:
    """Return these arrays between two media, on the plane z = 0, with Burgers vectors in no special directions."""
    eta = np.array([[x, y, 0] for x, y in arrays]) / PERIOD
    burgers = np.cos(np.arange(eta.size)).reshape(-1, 3)
    normal = np.array([0.0, 0.0, 1.0])
    return ElasticNetwork(*media, normal, burgers, eta)


def network_energy(media: list[Array], arrays: Arrays) -> float:
    """Return the least energy of a new network, which has nothing cached."""
    return least_energy(elastic_network(media, arrays), CORE_RADIUS)


def print_time(task: str, work: Callable[[], object], repeats: int) -> None:
    print_row(task, format_time(timed(work, repeats).seconds))


def main() -> None:
    """Print the table."""
    media = [published_stiffness("Au"), published_stiffness("Pd")]
    print_header("Task, with the network already solved", "Time")
    for name, arrays in PATTERNS.items():
        print_time(f"The energy of {name}", partial(network_energy, media, arrays), repeats=21)

    points = np.random.default_rng(0).uniform(-PERIOD, PERIOD, (FIELD_POINTS, 3))
    network = elastic_network(media, PATTERNS["three crossing arrays"])
    for field in (network.displacement, network.stress):
        print_time(f"The {field.__name__} of three arrays at a million points", partial(field, points), repeats=2)

    job = Job.from_structures("Au", "Pd", relationship="cube-on-cube", terrace="001", strained="elastic")
    print_time("Au/Pd (001) solved anew on its stress-free reference state", partial(solve, job), repeats=5)


if __name__ == "__main__":
    main()
