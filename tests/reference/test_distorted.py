"""Named relationships between crystals that have the ideal lattices only nearly."""

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, Job
from interface_gfbe.job.stages import typed_alignment, variants_of
from interface_gfbe.lattice.rotations import rotation_angle

BETA = Structure.from_spacegroup("Im-3m", Lattice.cubic(3.28), ["Ti"], [[0, 0, 0]])
D03 = Structure.from_spacegroup("Fm-3m", Lattice.cubic(7.3), ["Gd", "Mg", "Mg"], [[0] * 3, [0.5] * 3, [0.25] * 3])
B2 = Structure.from_spacegroup("Pm-3m", Lattice.cubic(3.32), ["Au", "Cd"], [[0] * 3, [0.5] * 3])
B19 = Structure.from_spacegroup(
    "Pmma", Lattice.orthorhombic(4.765, 3.154, 4.864), ["Au", "Cd"], [[0.25, 0.5, 0.812], [0.25, 0, 0.313]]
)


def martensite(b):
    return Structure.from_spacegroup("Cmcm", Lattice.orthorhombic(3.1, b, 4.66), ["Ti"], [[0, 0.2, 0.25]])


def strained(group, a, scales):
    return Structure.from_spacegroup(group, Lattice.orthorhombic(*(a * np.array(scales))), ["Fe"], [[0, 0, 0]])


def degrees_from(minus, plus, name, planes, directions):
    """Return the least angle between a named relationship's variants and an orientation that is given outright."""
    job = Job.from_structures(minus, plus, planes=planes, directions=directions)
    typed = typed_alignment(job).variant.rotation
    named = np.array(
        [variant.rotation for variant in variants_of(Job.from_structures(minus, plus, relationship=name))[1]]
    )
    proper = job.plus.rotations[np.linalg.det(job.plus.rotations) > 0]
    return np.degrees(rotation_angle(named[:, None] @ proper @ typed.T).min())


@pytest.mark.parametrize(
    ("minus", "plus", "name", "planes", "directions"),
    [
        (BETA, martensite(4.88), "Burgers", ["110", "001"], ["-111", "1-10"]),
        (BETA, martensite(5.3), "Burgers", ["110", "001"], ["-111", "1-10"]),
        (BETA, martensite(4.88), "Pitsch-Schrader", ["110", "001"], ["001", "100"]),
        (B2, B19, "Pitsch-Schrader", ["110", "100"], ["001", "010"]),
        (D03, "Mg", "Burgers", ["110", "0001"], ["-111", "11-20"]),
        ("Fe-fcc", strained("Immm", 2.87, [0.98, 1, 1.04]), "Bain", ["001", "001"], ["110", "100"]),
    ],
)
def test_a_relationship_means_the_pairs_that_the_distortion_brings_together(minus, plus, name, planes, directions):
    assert degrees_from(minus, plus, name, planes, directions) < 1e-6
    assert degrees_from(plus, minus, name, planes[::-1], directions[::-1]) < 1e-6


@pytest.mark.parametrize(
    ("minus", "plus", "name"),
    [("Al", "Ti-alpha", "KS"), ("Si", "Mg", "Burgers"), ("Al", strained("Pmmm", 3, [0.9, 1, 1.1]), "NW")],
)
def test_another_lattice_is_no_distortion(minus, plus, name):
    with pytest.raises(InputError, match="relationship joins"):
        variants_of(Job.from_structures(minus, plus, relationship=name))
