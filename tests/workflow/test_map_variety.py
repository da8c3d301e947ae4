"""Maps as programs write them: other layouts, settings and axes, compounds, and martensite."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from made_maps import (
    EDAX_AXES,
    MAGNESIUM,
    NICKEL,
    OXFORD_AXES,
    STEP,
    HeaderPhase,
    MadeMap,
    ang,
    ctf,
    grid,
    twin_rows,
    twinned,
    write_hdf5,
)
from measurements import CUBIC, read_rows
from pymatgen.core import Lattice, Structure
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, load_crystal, screen
from interface_gfbe.measured.maps.files import read_map
from interface_gfbe.measured.maps.phases import match_structures
from interface_gfbe.measured.maps.scan import MapPhase
from interface_gfbe.measured.maps.settings import find_setting
from interface_gfbe.report.map_colours import grain_colours, ipf_colours
from interface_gfbe.report.map_page import map_html

SMALL, _ = twinned((2, 1), 16, seed=1)
FERRITE = HeaderPhase("Ferrite", (2.87, 2.87, 2.87, 90, 90, 90), edax_symmetry=43, oxford_laue=11, space_group=229)


def written(path, text):
    path.write_text(text)
    return path


def screened(path, *structures, **options):
    done = screen(path, *structures, output=path.with_suffix(".csv"), force=True, **options)
    return read_rows(done.output), done


def with_rows(text, rewrite):
    """Return a map's text with the cells of each row rewritten."""
    lines = [
        line if line.lstrip()[0] not in "0123456789" or ";" in line else " ".join(rewrite(line.split()))
        for line in text.splitlines()
    ]
    return "\n".join(lines)


def stripes(orientations, phase_numbers, phases, width=8):
    """Return a map of grains side by side, whose boundaries run along its y."""
    points = grid(width * len(orientations), 12)
    grains = (points[:, 0] // width).astype(int)
    shape = (12, width * len(orientations))
    return MadeMap(STEP * points, orientations[grains], np.array(phase_numbers)[grains], phases, shape)


def twin_pair(normal, map_axes, spin):
    """Return a grain and its twin by a half turn about a normal, whose plane holds the map's y."""
    normal = np.array(normal) / np.linalg.norm(normal)
    across = map_axes[0] + np.array([0, 0, 0.3])
    parent = Rotation.align_vectors(across / np.linalg.norm(across), normal)[0] * Rotation.from_rotvec(spin * normal)
    return Rotation.concatenate([parent, parent * Rotation.from_rotvec(np.pi * normal)])


@pytest.mark.parametrize(
    "layout",
    [
        lambda cells: [*cells[:7], "0.731", cells[7]],
        lambda cells: [*cells[:7], "1.000", "812", "0.5", cells[7]],
        lambda cells: [*cells[:7], {"0": "notIndexed", "1": "Nickel", "2": "Iron (Alpha)"}[cells[7]], *cells[8:]],
    ],
)
def test_the_phase_of_an_ang_file_is_found_in_any_column_and_by_name(tmp_path, layout):
    phases = (NICKEL, FERRITE._replace(name="Iron (Alpha)"))
    made = replace(SMALL, phase=np.arange(len(SMALL.phase)) % 3, phases=phases)
    scan = read_map(written(tmp_path / "map.ang", with_rows(ang(made), layout)))
    assert scan.phase_ids.tolist() == np.where(made.phase, made.phase, -1).tolist()
    with pytest.raises(InputError, match="No column"):
        read_map(written(tmp_path / "map.ang", with_rows(ang(made), lambda cells: [*cells[:7], "0.731"])))


def test_a_ctf_file_may_lack_its_last_columns_but_no_other(tmp_path):
    whole = read_map(written(tmp_path / "map.ctf", ctf(SMALL)))
    short = read_map(written(tmp_path / "map.ctf", with_rows(ctf(SMALL), lambda cells: cells[:-2])))
    assert np.array_equal(short.angles, whole.angles)
    for lost in range(8):
        with pytest.raises(InputError, match="10 numbers under 11 headings"):
            read_map(
                written(tmp_path / "map.ctf", with_rows(ctf(SMALL), lambda cells, i=lost: cells[:i] + cells[i + 1 :]))
            )


def test_a_bruker_map_is_the_same_in_any_order_of_its_points(tmp_path):
    path = tmp_path / "map.h5"
    write_hdf5(SMALL, path, "Bruker")
    order = np.random.default_rng(0).permutation(len(SMALL.phase))
    with h5py.File(path, "r+") as file:
        for dataset in file["Scan 1/EBSD/Data"].values():
            dataset[...] = dataset[()][order]
        file["Scan 1/SEM/IX"], file["Scan 1/SEM/IY"] = np.rint(SMALL.points[order] / STEP).astype(int).T
    scan = read_map(path)
    assert scan.positions == pytest.approx(SMALL.points[order])
    assert scan.angles == pytest.approx(SMALL.euler()[order])


def test_kikuchipy_s_file_is_read_with_its_cell_in_nanometres(tmp_path):
    from diffpy.structure import Lattice as DiffpyLattice
    from diffpy.structure import Structure as DiffpyStructure
    from orix import io
    from orix.crystal_map import CrystalMap, Phase, PhaseList
    from orix.quaternion import Rotation as OrixRotation

    made, _ = twinned((2, 1), 16, axes=EDAX_AXES, seed=1)
    cell = DiffpyStructure(lattice=DiffpyLattice(0.353, 0.353, 0.353, 90, 90, 90))
    phases = PhaseList(Phase("ni", space_group=225, structure=cell))
    x, y = made.points.T
    io.save(tmp_path / "orix.h5", CrystalMap(OrixRotation.from_euler(made.euler()), x=x, y=y, phase_list=phases))
    with h5py.File(tmp_path / "orix.h5") as source, h5py.File(tmp_path / "patterns.h5", "w") as file:
        file["manufacturer"] = "kikuchipy"
        file["Scan 1/EBSD/Data/patterns"] = np.zeros((2, 3, 3))
        source.copy("crystal_map", file.create_group("Scan 1/EBSD/CrystalMap"))
    rows, done = screened(tmp_path / "patterns.h5")
    assert done.map.crystals["ni"].parameters[0] == pytest.approx(3.53)
    assert {(row["name"], row["name_plane"]) for row in twin_rows(rows, 16)} == {("{111} twin", "{111}")}


@pytest.mark.parametrize(
    ("angle", "words"), [(0.0, None), (np.nan, None), (np.pi, "half turn"), (0.3, "17.19 degrees")]
)
def test_a_rotated_scan_is_named_in_a_warning(tmp_path, angle, words):
    write_hdf5(SMALL, tmp_path / "map.h5oina", "Oxford")
    with h5py.File(tmp_path / "map.h5oina", "r+") as file:
        file["Scan 1/EBSD/Header/Scanning Rotation Angle"] = [angle]
    notes = read_map(tmp_path / "map.h5oina").notes
    assert words in notes[0] if words else not notes


def test_a_compound_is_not_read_as_one_of_its_elements(tmp_path):
    def structure_of(name, formula, edge):
        phase = MapPhase(name, (edge, edge, edge, 90, 90, 90), laue_order=24, formula=formula)
        return match_structures({1: phase}, [1], {}, [], tmp_path)[1].crystal.name

    for compound in [
        ("Nickel silicide", "", 3.5),
        ("Aluminum", "AlN", 4.05),
        ("Copper zinc", "", 3.7),
        ("Fe Co", "", 2.85),
    ]:
        with pytest.raises(InputError, match="No structure is known"):
            structure_of(*compound)
    assert structure_of("Iron BCC substrate", "Fe", 2.87) == "Fe-bcc"
    assert structure_of("Magnesium oxide", "MgO", 4.2) == "MgO"


def test_a_structure_in_another_setting_gives_the_twin_in_its_own_indices(tmp_path):
    uranium = Structure.from_spacegroup("Cmcm", Lattice.orthorhombic(2.854, 5.87, 4.955), ["U"], [[0, 0.1025, 0.25]])
    phase = HeaderPhase("Uranium", (4.955, 2.854, 5.87, 90, 90, 90), edax_symmetry=22, oxford_laue=3, space_group=63)
    made = stripes(twin_pair([0, 1 / 2.854, 3 / 5.87], OXFORD_AXES, 0.7), [1, 1], (phase,))
    (row,), done = screened(written(tmp_path / "map.ctf", ctf(made)), uranium)
    assert (row["name"], row["name_plane"]) == ("{130} twin", "{130}")
    assert any("the structure's c, a, b" in warning for warning in done.warnings)
    # With two edges nearly equal, a cell between them fits two settings that are not equivalent.
    assert find_setting(load_crystal(uranium).with_parameters(b=5.0), (4.9775, 2.854, 4.9775, 90, 90, 90)) is None


def test_each_phase_has_its_own_x_axis(tmp_path):
    lattice = Lattice.monoclinic(5.1, 5.6, 6.3, 101)
    crystal = Structure.from_spacegroup("P2_1/c", lattice, ["Zr"], [[0.27, 0.04, 0.21]])
    phase = HeaderPhase("Oblique", (5.1, 5.6, 6.3, 90, 101, 90), edax_symmetry=20, oxford_laue=2, space_group=14)
    # With x along a*, the normal of (100) is x. Magnesium has its x along a.
    twins = [twin_pair([1, 0, 0], EDAX_AXES, 0.9), twin_pair([0, 1 / 3.2 / 3**0.5, 1 / 5.2], EDAX_AXES, 0.4)]
    path = written(tmp_path / "map.ang", ang(stripes(Rotation.concatenate(twins), [1, 1, 2, 2], (phase, MAGNESIUM))))

    def planes(**keys):
        rows, _ = screened(path, phases={1: crystal}, **keys)
        return {row["phase_minus"]: row["name_plane"] for row in rows if row["phase_minus"] == row["phase_plus"]}

    assert planes() == {"Oblique": "{100}", "Magnesium": "{10-12}"}
    assert planes(phase_x_axis={"oblique": "a"}) == {"Oblique": "", "Magnesium": "{10-12}"}
    with pytest.raises(InputError, match="no phase '7'"):
        planes(phase_x_axis={"7": "a"})


def test_martensite_is_known_without_its_parent_and_random_ferrite_is_not(tmp_path):
    rng = np.random.default_rng(3)
    first = Rotation.align_vectors(
        [[1, 1, 1] / np.sqrt(3), [1, -1, 0]], [[0, 1, 1] / np.sqrt(2), [1, -1, 1]], weights=[np.inf, 1]
    )[0]
    variants = Rotation.random(1, rng) * CUBIC[rng.permutation(24)[:10]] * first
    rows, done = screened(written(tmp_path / "map.ctf", ctf(stripes(variants, [1] * 10, (FERRITE,)))))
    assert len(rows) == 9
    assert all(row["name"].startswith("Kurdjumov-Sachs variants V1/V") for row in rows)
    assert done.map.keys["measured"]["variants_of"] == "Kurdjumov-Sachs"

    rows, done = screened(written(tmp_path / "map.ctf", ctf(stripes(Rotation.random(10, rng), [1] * 10, (FERRITE,)))))
    assert not any("variants" in row["name"] for row in rows)
    assert "The commonest axes of general boundaries" in map_html(done)


def test_variants_of_one_packet_are_solved_on_the_plane_that_they_share(tmp_path):
    normal = np.array([0, 1, 1]) / np.sqrt(2)
    first = twin_pair(normal, OXFORD_AXES, 0.5)[0]
    grains = Rotation.concatenate([first, first * Rotation.from_rotvec(49.47 * normal, degrees=True)])
    path = written(tmp_path / "map.ctf", ctf(stripes(grains, [1, 1], (FERRITE,))))
    (row,), done = screened(path, variants_of="KS")
    assert "V1/V6" in row["name"] and (row["name_plane"], row["axis"]) == ("{110}", "<110>")
    assert row["terrace"].replace("-", "") == "(011) || (011)"
    assert "Σ11" not in map_html(done).partition("<script")[0]


def test_ipf_colours_have_their_corners_and_follow_the_sample_s_axes(tmp_path):
    pure = 255 * np.eye(3)
    assert ipf_colours(load_crystal("Ni"), np.array([[0, -1, 0], [1, -1, 0], [-1, 1, 1]])) == pytest.approx(pure, abs=1)
    hexagonal = np.array([[0, 0, -1], [-1, 3**0.5, 0], [0, 1, 0]])
    assert ipf_colours(load_crystal("Mg"), hexagonal) == pytest.approx(pure, abs=1)
    # The first grain has c along the sample's z and a along its x. The second has c along -y and a along x.
    made = stripes(Rotation.from_euler("x", [[0], [90]], degrees=True), [1, 1], (MAGNESIUM,))
    _, done = screened(written(tmp_path / "map.ctf", ctf(made)))
    colours = [grain_colours(done.map.picture, list(done.map.crystals.values()), axis) for axis in range(3)]
    assert np.argmax(colours, axis=2).tolist() == [[1, 1], [2, 0], [0, 2]]
