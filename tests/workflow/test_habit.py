"""Habit planes: the ranking by misfit, the search across terraces, and facets."""

import json
from itertools import product

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, Job, Result, list_modes, solve, sweep
from interface_gfbe.job import stages
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.reference.dense_terraces import dense_terraces
from interface_gfbe.solver.facets import FACET_ANGLE, misfit_per_cell
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.misfit import glissile, transformation_step

# Few modes keep a search quick.
SHORT = {"free": "both", "max_burgers": 3.2, "max_step": 3}
ZIRCONIUM = Job.from_structures("Nb", "Zr", minus={"a": 3.574}, relationship="Burgers", **SHORT)
CLOSE_PACKED = {"relationship": "KS", "terrace": "111", "minus": {"a": 3.615}, "plus": {"a": 2.885}, **SHORT}


def degrees_from(family, plane):
    """Return the angle between a plane of a cubic crystal and the nearest member of a family."""
    return acute_angle(*(np.sort(np.abs(hkl)).astype(float) for hkl in (family, plane)))


@pytest.fixture(scope="module")
def searched():
    """The result of a search across the terraces of zirconium, and the calls that reported its progress."""
    calls = []
    return solve(ZIRCONIUM, progress=lambda *now: calls.append(now)), calls


def test_the_broad_face_leads_with_no_terrace_given(searched):
    result, calls = searched
    assert degrees_from([3, 3, 4], result.best.plane_minus) < 3
    assert result.reference.minus.terrace_label == "(1-12)"
    assert result.job.keys == ZIRCONIUM.keys
    assert "(110)" in [other.reference.minus.terrace_label for other in result.alternatives]
    total = 1 + len(result.alternatives)
    assert calls == [(done, total) for done in range(total + 1)]
    assert not any("close call" in warning for warning in result.warnings)


def test_the_first_plane_is_normal_to_several_differences_of_reciprocal_vectors(searched):
    """The Delta-g rule of O-line theory, from nothing but the two cells in their natural state."""
    best = searched[0].best
    indices = np.array([hkl for hkl in product(range(-2, 3), repeat=3) if any(hkl)])
    first, second = (
        indices @ np.linalg.inv(side.crystal.primitive @ orientation.T).T
        for side, orientation in zip(best.reference.sides, best.orientations, strict=True)
    )
    differences = first[:, None] - second
    paired = np.linalg.norm(differences, axis=2) < 0.15 * np.linalg.norm(first, axis=1)[:, None]
    normal = np.linalg.norm(np.cross(unit(differences[paired]), best.normal), axis=1) < 1e-6
    assert np.linalg.matrix_rank(first[np.nonzero(paired)[0][normal]], 1e-6) == 2


def test_facets_are_local_optima_on_their_own_terraces(searched):
    result = searched[0]
    facets = result.facets
    states = (result, *result.alternatives)
    assert facets[0].normal == pytest.approx(result.best.normal)
    misfits = [misfit_per_cell(facet) for facet in facets]
    assert misfits == pytest.approx(sorted(misfits))
    assert 1 < len({facet.reference for facet in facets}) <= len(states)
    for facet in facets:
        assert facet.residual < 1e-8
        if facet.reference is not result.reference:
            continue
        for network in result.networks:
            if acute_angle(network.normal, facet.normal) < FACET_ANGLE - 1:
                assert network.misfit_cost >= facet.misfit_cost - 1e-6


def test_facets_are_saved_and_shown(searched):
    result = searched[0]
    saved = json.loads(result.to_json())
    terraces = [state["reference"]["terrace"][0] for state in (saved, *saved["alternatives"])]
    labels = [facet.reference.minus.terrace_label for facet in result.facets]
    assert [terraces[facet["state"]] for facet in saved["facets"]] == labels
    opened = Result.from_dict(saved)
    planes = np.array([facet.plane_plus for facet in result.facets])
    assert np.array([facet.plane_plus for facet in opened.facets]) == pytest.approx(planes)
    assert repr(opened) == repr(result)
    assert "Facets" in repr(result)
    assert "Terraces tried" in repr(result)


def test_swapping_and_scaling_the_crystals_changes_no_plane(searched):
    best = searched[0].best
    a, _, c = ZIRCONIUM.plus.parameters[:3]
    sizes = {"minus": {"a": 2 * a, "c": 2 * c}, "plus": {"a": 2 * 3.574}, "max_burgers": 6.4, "max_step": 6}
    swapped = solve("Zr", "Nb", relationship="Burgers", free="both", **sizes).best
    assert degrees_from(best.plane_minus, swapped.plane_plus) < 1e-3
    assert misfit_per_cell(swapped) == pytest.approx(8 * misfit_per_cell(best), rel=1e-4)


def test_a_given_terrace_is_ranked_alike_and_cost_is_still_offered(searched):
    given = solve(ZIRCONIUM, terrace="1-12")
    assert not given.alternatives
    assert given.best.misfit_cost == pytest.approx(searched[0].best.misfit_cost)
    by_cost = solve(ZIRCONIUM, terrace="1-12", rank_by="cost")
    costs = [network.cost for network in by_cost.networks]
    assert costs == pytest.approx(sorted(costs))
    assert (by_cost.facets, by_cost.best.misfit_cost) == ((), None)
    assert by_cost.best.cost < given.best.cost


@pytest.mark.parametrize("keys", [{"criterion": "min-rotation"}, {"rank_by": "cost"}, {"step_cost": 0.8}])
def test_a_ranking_that_is_asked_for_stays_on_one_terrace_and_says_so(keys):
    result = solve(ZIRCONIUM, **keys, max_step=0)
    assert (result.reference.minus.terrace_label, result.alternatives, result.facets) == ("(110)", (), ())
    assert "own terrace (110)" in result.warnings[-1]


@pytest.mark.parametrize("keys", [{"twist": 1}, {"sigma": [1, 1]}, {"free": "misorientation"}])
def test_keys_that_speak_of_the_terrace_keep_it(keys):
    result = solve(ZIRCONIUM, **keys, max_step=0)
    assert (result.reference.minus.terrace_label, result.alternatives) == ("(110)", ())


def test_a_close_call_goes_to_a_single_set_of_dislocations_or_to_glide():
    precipitate = solve("Cu", "Nb", **CLOSE_PACKED)
    martensite = solve("Fe-fcc", "Fe-bcc", **CLOSE_PACKED)
    assert degrees_from([1, 2, 1], precipitate.best.plane_minus) < 2
    assert degrees_from([5, 7, 5], martensite.best.plane_minus) < 2
    assert (glissile(precipitate.best), glissile(martensite.best)) == (False, True)
    assert degrees_from(precipitate.facets[1].plane_minus, martensite.best.plane_minus) < 1e-3
    assert "close call" in martensite.warnings[-1]
    assert "single set of dislocations" in precipitate.warnings[-1]
    (row,) = sweep("Cu", "Nb", **CLOSE_PACKED, vary="max_rotation", values=[10]).rows
    assert row["note"] == " ".join(precipitate.warnings)


def test_of_equal_terraces_the_denser_leads():
    """A pure dilatation puts the same misfit on a cell of {111} as on one of {100}."""
    result = solve("Cu", "Ag", relationship="cube-on-cube", free="both", max_burgers=2.8, max_step=0)
    assert [facet.reference.minus.terrace_label for facet in result.facets[:2]] == ["(111)", "(100)"]
    assert misfit_per_cell(result.facets[0]) == pytest.approx(misfit_per_cell(result.facets[1]))
    assert "close call" in result.warnings[-1]
    assert list_modes(result.job).reference.minus.terrace_label == "(111)"


def test_a_type_two_twin_finds_its_irrational_plane_from_a_distant_terrace():
    uranium = Structure.from_spacegroup("Cmcm", Lattice.orthorhombic(2.854, 5.87, 4.955), ["U"], [[0, 0.1025, 0.25]])
    result = solve(uranium, uranium, planes=["1-30", "-130"], directions=["312"] * 2, free="both")
    # K1 holds eta1, and its normal lies in the plane of shear with eta1 and the normal of K2.
    crystal = result.job.minus
    eta1 = unit([3, 1, 2] @ crystal.cell)
    k2 = [1, 1, 2] @ crystal.reciprocal
    assert acute_angle(result.best.plane_minus @ crystal.reciprocal, k2 - eta1 * (eta1 @ k2)) < 1e-4
    assert len(result.best.arrays) == 1


@pytest.mark.parametrize(
    ("crystals", "keys", "expected"),
    [
        (("Fe-fcc", "Fe-bcc"), {"relationship": "NW"}, ("1/12[11-2]", "1/12[-1-12]")),
        (("Ti-beta", "Ti-alpha"), {"relationship": "Burgers", "terrace": "1-12"}, ("1/12[1-1-1]", "1/12[-111]")),
        (("Cu", "Nb"), {"relationship": "KS"}, None),
        (("Fe-bcc", "MgO"), {"relationship": "BN"}, None),
    ],
)
def test_a_transformation_step_needs_crystals_that_match_atom_for_atom(crystals, keys, expected):
    reference = list_modes(*crystals, **keys).reference
    step = transformation_step(reference, LineCost(0.8))
    if expected is None:
        assert step is None
    else:
        assert reference.minus.label(step.burgers) in expected


def test_terraces_are_those_of_either_crystal_without_copies():
    def families(job, in_plus):
        """Return the terraces as sorted unit normals, in the axes of the cubic crystal."""
        _, variants = stages.variants_of(job)
        variant = variants[0]
        terraces = dense_terraces(job.minus, job.plus, variant.rotation, 12)
        normals = np.array([terrace.plane for terrace in terraces if terrace.is_dense]) @ job.minus.reciprocal
        if in_plus:
            normals = normals @ variant.rotation
        return sorted(np.sort(np.abs(unit(normals))).tolist())

    forth = families(ZIRCONIUM, in_plus=False)
    back = families(Job.from_structures("Zr", "Nb", plus={"a": 3.574}, relationship="Burgers"), in_plus=True)
    assert len(forth) == len(back) >= 4
    assert acute_angle(np.array(forth)[:, None], np.array(back)).min(axis=1).max() < 6
    cubes = Job.from_structures("Cu", "Ag", relationship="cube-on-cube")
    cubic = families(cubes, in_plus=False)
    assert len(np.unique(np.round(cubic, 6), axis=0)) == len(cubic) == 4


def test_bad_keys_and_no_solution_are_explained():
    with pytest.raises(InputError, match="no variant 13"):
        solve(ZIRCONIUM, variant=13)
    result = solve(ZIRCONIUM, count=1)
    assert "No dense terrace" in result.reason
    assert "invariant plane" in result.reason
    assert "Terraces tried" in repr(result)
