"""A habit plane belongs to an orientation, and not to the planes by which that was stated."""

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job, list_modes, solve
from interface_gfbe.job.stages import variants_of
from interface_gfbe.lattice.rotations import acute_angle

# Few modes keep a search quick.
FEW = {"free": "both", "max_burgers": 3.0, "max_step": 1.4}


def restated(job, random):
    """Return the keys that state a random variant of a job's relationship on a random plane of minus."""
    variant = random.choice(variants_of(job)[1])
    plane = random.integers(1, 4, 3) * random.choice([-1, 1], 3)
    direction = np.cross(plane, random.permutation([0, 1, 5]))
    in_plus = [plane @ job.minus.reciprocal, direction @ job.minus.cell] @ variant.rotation
    return {
        "relationship": None,
        "planes": [plane, job.plus.cell @ in_plus[0]],
        "directions": [direction, job.plus.reciprocal @ in_plus[1]],
    }


def degrees_apart(first, second, crystal):
    return acute_angle(crystal.rotations @ (first @ crystal.reciprocal), second @ crystal.reciprocal).min()


@pytest.mark.parametrize(
    ("seed", "minus", "plus", "name", "lattice_parameter"),
    [(0, "Fe-fcc", "Fe-bcc", "NW", 3.6), (1, "Ti-beta", "Ti-alpha", "Burgers", 3.27)],
)
def test_restating_a_relationship_changes_no_habit_plane(seed, minus, plus, name, lattice_parameter):
    random = np.random.default_rng(seed)
    a = lattice_parameter * random.uniform(0.99, 1.01)
    job = Job.from_structures(minus, plus, relationship=name, minus={"a": a}, **FEW)
    named = solve(job)
    typed = solve(job, **restated(job, random))
    assert len(typed.alternatives) == len(named.alternatives) > 0
    assert degrees_apart(typed.best.plane_minus, named.best.plane_minus, job.minus) < 1e-3
    assert degrees_apart(typed.best.plane_plus, named.best.plane_plus, job.plus) < 1e-3
    assert [facet.misfit_cost for facet in typed.facets] == pytest.approx(
        [facet.misfit_cost for facet in named.facets], rel=1e-4
    )
    assert [plate.twin_fraction for plate in typed.twinned_plates] == pytest.approx(
        [plate.twin_fraction for plate in named.twinned_plates]
    )


def test_two_relationships_a_few_degrees_apart_find_the_invariant_plane():
    """With a middle principal stretch of 1, the plane is known in closed form."""
    stretches = np.array([0.965, 1.03, 1])
    beta = Structure.from_spacegroup("Im-3m", Lattice.cubic(3.3), ["Ti"], [[0, 0, 0]])
    lattice = Lattice.orthorhombic(*(3.3 * stretches * [1, 2**0.5, 2**0.5]))
    martensite = Structure.from_spacegroup("Cmcm", lattice, ["Ti"], [[0, 0.21, 0.25]])
    along_cube, along_diagonal = np.sqrt(np.abs(stretches[:2] ** 2 - 1))
    expected = np.array([along_cube, along_diagonal / 2**0.5, along_diagonal / 2**0.5])
    for keys in ({"planes": ["011", "010"], "directions": ["100", "100"]}, {"relationship": "Burgers"}):
        result = solve(beta, martensite, free="both", max_burgers=1, max_step=3, **keys)
        assert degrees_apart(result.best.plane_minus, expected, result.job.minus) < 1e-3


def test_a_terrace_may_be_given_beside_parallel_planes():
    named = list_modes("Ti-beta", "Ti-alpha", relationship="Burgers", terrace="1-12", variant=1).reference
    pairs = {"planes": ["110", "0001"], "directions": ["-111", "-2110"]}
    typed = list_modes("Ti-beta", "Ti-alpha", **pairs, terrace="1-12").reference
    assert typed.plus.terrace_label == named.plus.terrace_label
    assert typed.strain == pytest.approx(named.strain)
    assert typed.planes == pytest.approx(named.planes)
