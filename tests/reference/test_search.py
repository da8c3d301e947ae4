"""The search for coherent matches, against the paper, brute force and pymatgen."""

import json
from itertools import product

import numpy as np
import pytest
from pymatgen.analysis.interfaces.zsl import ZSLGenerator
from pymatgen.core import Lattice, Structure

from interface_gfbe import InputError, Job, list_modes, solve
from interface_gfbe.crystal.faces import low_index_faces
from interface_gfbe.crystal.indices import parse_direction
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.workflow.search import Matches, search_references

GENERAL_SITES = [[0, 0, 0], [0.31, 0.12, 0.43], [0.62, 0.55, 0.21]]
CRYSTALS = {
    "P1": Structure(Lattice.from_parameters(3.1, 3.7, 4.4, 82, 97, 105), ["Cu", "Ag", "Au"], GENERAL_SITES),
    "monoclinic": Structure(Lattice.from_parameters(3.0, 3.6, 4.3, 90, 103, 90), ["Cu"], [[0, 0, 0]]),
    "zincblende": Structure.from_spacegroup(216, Lattice.cubic(4.4), ["Si", "C"], [[0, 0, 0], [0.25] * 3]),
}


def job_of(minus, plus, **keys):
    return Job.from_structures(CRYSTALS.get(minus, minus), CRYSTALS.get(plus, plus), **keys)


def with_normal(cells):
    """Return (..., 2, 3) cells with their unit normal as a third row."""
    normals = np.cross(cells[..., 0, :], cells[..., 1, :])
    normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
    return np.concatenate([cells, normals[..., None, :]], axis=-2)


def class_of(job, first, second):
    """Return a key that is equal for two matches exactly if the point groups relate them.

    It is the least image of the plane's normal and of the linear map between the two Cartesian cells.
    """
    mapping = np.linalg.solve(with_normal(first), with_normal(second))
    of_minus = job.minus.rotations
    of_plus = job.plus.rotations
    mappings = (of_minus @ mapping)[:, None] @ of_plus.transpose(0, 2, 1)
    normals = np.broadcast_to((of_minus @ with_normal(first)[2])[:, None], (len(of_minus), len(of_plus), 3))
    keys = np.concatenate([normals, mappings.reshape(len(of_minus), -1, 9)], axis=2)
    same_hand = np.linalg.det(of_minus)[:, None] * np.linalg.det(of_plus) > 0
    keys = np.round(keys[same_hand] + 1.234e-7, 6)
    return tuple(keys[np.lexsort(keys.T)[0]].tolist())


def measures(first, second):
    """Return the strain and the area of the match of two Cartesian cells, from their metrics alone."""
    metric_first = first @ np.swapaxes(first, -1, -2)
    metric_second = second @ np.swapaxes(second, -1, -2)
    squared_stretches = np.linalg.eigvals(np.linalg.solve(metric_first, metric_second)).real
    stretches = np.sqrt(np.maximum(squared_stretches, 0))
    strain = np.abs((stretches - 1) / (stretches + 1)).max(axis=-1)
    area = np.sqrt(np.linalg.det(metric_first)) * ((1 + stretches) / 2).prod(axis=-1)
    return strain, area


def cells_of(job, match):
    """Return the Cartesian cells of a match in minus and in plus, from their labels."""
    cells = []
    for labels, crystal in zip(match.cell, (job.minus, job.plus), strict=True):
        cells.append(np.array([parse_direction(label, crystal) for label in labels]) @ crystal.cell)
    return cells


def plane_vectors(crystal, normal, radius):
    """Return the translations of a crystal that lie in a plane, up to a length."""
    size = int(radius * np.linalg.norm(np.linalg.inv(crystal.primitive), axis=0).max()) + 1
    vectors = (np.indices((2 * size + 1,) * 3).reshape(3, -1).T - size) @ crystal.primitive
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors[(np.abs(vectors @ normal) < 1e-9) & (lengths > 0) & (lengths <= radius)]


def both_hands(crystal, plane):
    """Return the normal of a face, and that of one mirror image if the crystal has any."""
    normal = np.array(plane) @ crystal.reciprocal
    improper = crystal.rotations[np.linalg.det(crystal.rotations) < 0]
    return [normal, *(improper[:1] @ normal)]


def reduced_cells(vectors, normal, max_area):
    """Yield the reduced right-handed cells of these vectors of a plane up to an area, one of each opposite pair."""
    squared_lengths = (vectors * vectors).sum(axis=1)
    for u in vectors[vectors @ [1, 0.01, 0.0001] > 0]:
        areas = np.cross(u, vectors) @ normal / np.linalg.norm(normal)
        is_reduced = (np.abs(vectors @ u) <= u @ u / 2 + 1e-9) & (squared_lengths >= u @ u - 1e-9)
        for v in vectors[is_reduced & (areas > 1e-9) & (areas < max_area)]:
            yield np.array([u, v])


def similar_cells(cell, vectors, normal, tolerance):
    """Return the right-handed cells of these vectors of a plane whose edges are about as long as those of a cell."""
    lengths = np.linalg.norm(vectors, axis=1)
    firsts, seconds = [vectors[np.abs(lengths / np.linalg.norm(edge) - 1) < tolerance] for edge in cell]
    cells = np.stack(np.broadcast_arrays(firsts[:, None], seconds[None]), axis=2).reshape(-1, 2, 3)
    return cells[np.cross(cells[:, 0], cells[:, 1]) @ normal > 1e-9]


def brute_force(job, planes, max_area, max_strain):
    """Return the area and strain of each class of matches, from every pair of cells on the faces and their mirrors."""
    found = {}
    for lower, upper in product(both_hands(job.minus, planes[0]), both_hands(job.plus, planes[1])):
        shortest = np.linalg.norm(plane_vectors(job.minus, lower, 10), axis=1).min()
        radius = 1.2 * max_area * (1 + max_strain) ** 2 / shortest
        of_minus = plane_vectors(job.minus, lower, radius)
        of_plus = plane_vectors(job.plus, upper, 1.3 * radius)
        for cell in reduced_cells(of_minus, lower, 1.3 * max_area):
            partners = similar_cells(cell, of_plus, upper, tolerance=2.5 * max_strain + 1e-9)
            strain, area = measures(cell, partners)
            for i in np.flatnonzero((strain <= max_strain + 1e-7) & (area <= max_area)):
                # A supercell has the same map as its smallest cell.
                key = class_of(job, cell, partners[i])
                found[key] = min(found.get(key, (np.inf, 0)), (area[i], strain[i]))
    return found


def test_the_paper_s_matches_of_gold_on_palladium():
    found = {match.sigma: match for match in search_references("Au", "Pd", planes=("001", "001")).references}
    assert found[9, 10].twist == pytest.approx(np.degrees(np.arctan(1 / 3)))
    assert found[29, 32].twist == pytest.approx(45 - np.degrees(np.arctan(2 / 5)))
    assert (round(found[9, 10].twist, 2), round(found[29, 32].twist, 2)) == (18.43, 23.20)
    gold = 3 * 4.0785 / np.sqrt(2)
    palladium = np.sqrt(5) * 3.8902
    assert found[9, 10].area == pytest.approx(((gold + palladium) / 2) ** 2)
    assert found[9, 10].strain == pytest.approx((palladium - gold) / (palladium + gold))


@pytest.mark.parametrize(
    ("minus", "plus", "planes", "max_area", "max_strain"),
    [
        ("Au", "Pd", [(0, 0, 1), (0, 0, 1)], 70, 0.05),
        ("Cu", "Cu", [(1, 1, 1), (1, 1, 1)], 40, 0.0),
        ("Cu", "Nb", [(1, 1, 1), (1, 1, 0)], 50, 0.06),
        ("Ti-beta", "Ti-alpha", [(1, -1, 2), (0, -1, 0)], 70, 0.06),
        ("Al2O3", "Mg", [(0, 0, 1), (0, 0, 1)], 140, 0.07),
        ("Nb", "Fe-bcc", [(3, 2, 1), (3, 2, 1)], 85, 0.08),
        ("P1", "monoclinic", [(0, 0, 1), (1, 1, 0)], 60, 0.07),
        ("monoclinic", "P1", [(0, 1, 1), (0, 1, 0)], 60, 0.07),
        ("P1", "P1", [(0, 0, 1), (1, 0, 0)], 55, 0.07),
        ("zincblende", "Cu", [(0, 0, 1), (1, 1, 0)], 60, 0.06),
    ],
)
def test_each_class_of_brute_force_appears_once(minus, plus, planes, max_area, max_strain):
    job = job_of(minus, plus)
    found = search_references(job, planes=planes, max_area=max_area, max_strain=max_strain).references
    ours = {class_of(job, *cells_of(job, match)): (match.area, match.strain) for match in found}
    expected = brute_force(job, planes, max_area, max_strain)
    assert len(found) == len(ours) >= 3
    assert ours.keys() == expected.keys()
    assert np.allclose([ours[name] for name in expected], list(expected.values()), atol=1e-7)


def test_every_match_of_pymatgen_within_the_limits_is_held():
    job = job_of("Au", "Pd")
    max_area = 110
    max_strain = 0.04
    found = search_references(job, planes=("001", "001"), max_area=max_area, max_strain=max_strain).references
    ours = {class_of(job, *cells_of(job, match)) for match in found}
    cells = (crystal.parameters[0] / 2 * np.array([[1.0, -1, 0], [1, 1, 0]]) for crystal in (job.minus, job.plus))
    theirs = set()
    for match in ZSLGenerator(max_area=1.05 * max_area, max_length_tol=0.09, max_angle_tol=0.12)(*cells):
        first = np.array(match.film_sl_vectors)
        second = np.array(match.substrate_sl_vectors)
        strain, area = measures(first, second)
        if strain <= max_strain and area <= max_area:
            theirs.add(class_of(job, first, second))
    assert len(theirs) > 15
    assert theirs <= ours


def test_inequivalent_matches_with_one_cell_all_appear():
    found = search_references("Cu", planes=("111", "111"), max_area=6, max_strain=0).references
    assert [(match.sigma, round(match.twist, 6)) for match in found] == [((1, 1), 0), ((1, 1), 60)]
    found = search_references("Au", "Pd", planes=("001", "001"), max_area=220).references
    assert [round(match.twist, 2) for match in found if match.sigma == (26, 29)] == [10.49, 33.11]


def test_a_match_on_a_limit_is_kept_and_one_past_it_is_not():
    job = job_of("Au", "Pd")
    for match in search_references(job, planes=("001", "001"), max_area=260).references:
        for area, strain, kept in ((1, 1, True), (1 - 1e-6, 1, False), (1, 1 - 1e-4, False)):
            limits = {"max_area": match.area * area, "max_strain": match.strain * strain}
            found = search_references(job, planes=("001", "001"), **limits).references
            assert any(other.cell == match.cell for other in found) == kept


@pytest.mark.parametrize(
    ("minus", "plus", "strained"),
    [("Au", "Pd", "both"), ("Ti-beta", "Ti-alpha", "plus"), ("Al2O3", "Nb", "minus"), ("P1", "monoclinic", "both")],
)
def test_a_match_s_job_builds_the_same_state(minus, plus, strained):
    found = search_references(job_of(minus, plus, strained=strained), max_area=110, max_strain=0.06, max_index=1)
    assert len(found.references) > 10
    for match in found.references[:: len(found.references) // 10]:
        state = list_modes(match.job).reference
        assert state.sigma == match.sigma
        assert state.strain == pytest.approx(match.strain, abs=1e-10)
        assert np.linalg.norm(np.cross(*state.terrace_cell)) == pytest.approx(match.area)
        first, second = (
            side.orientation @ (parse_direction(label, side.crystal) @ side.crystal.cell)
            for side, label in zip(state.sides, match.twist_origin, strict=True)
        )
        turned = complex(*second[:2]) / complex(*first[:2]) * np.exp(-1j * np.radians(match.twist))
        assert np.angle(turned) == pytest.approx(0, abs=1e-9)


def test_a_saved_job_solves_and_the_search_round_trips(tmp_path):
    found = search_references("Cu", "Nb", planes=("111", "110"), max_area=80, max_strain=0.04)
    again = Matches.from_dict(json.loads(json.dumps(found.as_dict())))
    assert again.as_dict() == found.as_dict()
    sheared = next(match for match in again.references if not isinstance(match.as_dict()["directions"][1], str))
    sheared.job.to_file(tmp_path / "job.toml")
    result = solve(tmp_path / "job.toml")
    assert (result.reference.sigma, result.reference.strain) == (sheared.sigma, pytest.approx(sheared.strain))
    assert result.best.misorientation < 1e-9
    with pytest.raises(InputError, match="damaged"):
        Matches.from_dict({"format": 1})


def test_low_index_planes_come_one_for_each_family():
    families = [hkl.astype(int).tolist() for hkl in low_index_faces(load_crystal("Cu"), 2)]
    assert families == [[1, 0, 0], [1, 1, 0], [2, 1, 0], [1, 1, 1], [2, 1, 1], [2, 2, 1]]
    assert len(low_index_faces(load_crystal(CRYSTALS["zincblende"]), 1)) == 4
    assert len(low_index_faces(load_crystal(CRYSTALS["P1"]), 1)) == 26


def test_without_planes_the_terraces_of_the_burgers_relationship_are_found():
    found = search_references("Ti-beta", "Ti-alpha", max_area=15, max_strain=0.06).references
    assert {("(110)", "(0001)"), ("(211)", "(10-10)")} <= {tuple(m.planes) for m in found if m.sigma == (1, 1)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_area": 0}, "max_area"),
        ({"max_area": float("nan")}, "max_area"),
        ({"max_strain": 1}, "1% is 0.01"),
        ({"max_index": 40}, "max_index"),
        ({"max_area": 1e6}, "too much to search"),
        ({"max_area": 3000, "max_strain": 0.2, "planes": ("001", "001")}, "too much to search"),
        ({"planes": "001"}, "pair"),
        ({"planes": ("001", [1, np.pi, 0])}, "lattice plane"),
        ({"twist": 2}, "sets this itself"),
        ({"strained": "elastic"}, "shares the strain"),
    ],
)
def test_bad_limits_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        search_references("Au", "Pd", **keys)
