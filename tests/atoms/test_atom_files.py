"""Files of atoms: what other programs make of ours, and what we make of theirs."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from bicrystals import CUBE, TWIN, as_ase, same_places
from pymatgen.core import Structure
from pymatgen.io.lammps.data import LammpsData

from interface_gfbe import Build, InputError, NetworkGeometry, build
from interface_gfbe.atoms.io.readers import read_atoms
from interface_gfbe.atoms.model.potential_files import locate

LMP = Path(sys.executable).with_name("lmp")
KEYS = CUBE | {"terrace": "111", "twist": 6, "thickness": 7, "max_spacing_change": 0.1, "boundary": "periodic"}
DUMP = """\
ITEM: TIMESTEP
0
ITEM: NUMBER OF ATOMS
2
ITEM: BOX BOUNDS pp pp ff
-1 3
0 4
0 9
ITEM: ATOMS id type x y z
1 2 0 1 2
2 1 1 1 5
"""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")
    return folder, build("Ni", "Cu", **KEYS, output=folder)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_ase_and_pymatgen_read_the_same_atoms(cell):
    folder, built = cell
    atoms = built.atoms
    symbols = list(as_ase(atoms).symbols)
    assert atoms.positions.min() < 0 or atoms.box[1, 0] > 0
    for name, form in ("bicrystal.extxyz", "extxyz"), ("bicrystal.lmp", "lammps-data"), ("POSCAR", "vasp"):
        read = ase.io.read(folder / name, format=form)
        assert list(read.symbols) == symbols
        assert read.cell[:] == pytest.approx(atoms.box, abs=1e-9)
        assert np.abs(read.positions - atoms.positions).max() < 6e-9
    assert np.array_equal(ase.io.read(folder / "bicrystal.extxyz").arrays["grain"], np.array(symbols) == "Cu")
    data = LammpsData.from_file(folder / "bicrystal.lmp", atom_style="atomic").structure
    for structure in Structure.from_file(folder / "POSCAR"), data, built.structure:
        assert [site.specie.symbol for site in structure] == symbols
        assert same_places(structure.cart_coords, atoms.positions, atoms.box)


def test_lammps_reads_the_same_atoms_and_we_read_what_it_writes(cell, tmp_path):
    folder, built = cell
    atoms = built.atoms
    (tmp_path / "start").write_bytes((folder / "bicrystal.lmp").read_bytes())
    styles = {
        "scaled": "atom scaled modify",
        "unwrapped": "custom unwrapped zu element type yu xu modify",
        "named": "custom named element x y z modify element Ni Cu",
        "labels": "custom labels typelabel x y z modify",
        "unnamed": "custom unnamed element typelabel x y z modify",
    }
    lines = [
        "units metal",
        "read_data start",
        "change_box all x delta -7 -7 y delta 3 3 z delta 5 5 remap",
        "write_data data",
    ]
    lines += ["labelmap atom 1 Ni 2 Cu_top", "write_data labelled types labels"]
    lines += [f"write_dump all {style} sort id" for style in styles.values()]
    subprocess.run([LMP], input="\n".join([*lines, ""]), cwd=tmp_path, capture_output=True, text=True, check=True)
    for name in [*styles, "data", "labelled", folder / "bicrystal.extxyz", folder / "POSCAR"]:
        read = read_atoms(tmp_path / name, atoms.species, True)
        assert np.array_equal(read.types, atoms.types)
        assert read.box == pytest.approx(atoms.box, abs=1e-8)
        assert same_places(read.positions, atoms.positions, atoms.box, 1e-3)


def test_we_read_what_ovito_and_pymatgen_write(cell, tmp_path):
    from ovito.io import export_file, import_file

    folder, built = cell
    atoms = built.atoms
    pipeline = import_file(str(folder / "bicrystal.extxyz"))
    export_file(pipeline, str(tmp_path / "general"), "lammps/data", restricted_triclinic=False)
    assert "avec" in (tmp_path / "general").read_text()
    built.structure.to(tmp_path / "CONTCAR", fmt="poscar")
    for name in "general", "CONTCAR":
        # The cell's species are in the other order, so the file's numbers would mislead.
        read = read_atoms(tmp_path / name, atoms.species[::-1], True)
        assert np.array_equal(read.types, 1 - atoms.types)
        assert same_places(read.positions, atoms.positions, read.box, 1e-3)
        with pytest.raises(InputError, match="type Cu"):
            read_atoms(tmp_path / name, ["Ni", "Al"], True)


@pytest.mark.parametrize("masses", ["", "Masses\n\n1 1\n2 1\n", "Masses\n\n1 10\n2 20\n", "Masses\n\n1 197\n2 106\n"])
def test_types_count_where_masses_name_no_element(masses, tmp_path):
    head = "\n2 atoms\n2 atom types\n0 4 xlo xhi\n0 4 ylo yhi\n0 9 zlo zhi\n\n"
    (tmp_path / "data").write_text(f"{head}{masses}\nAtoms\n\n1 2 0 1 2\n2 1 1 1 5\n")
    assert read_atoms(tmp_path / "data", ["Au", "Pd"], False).types.tolist() == [1, 0]


def test_labels_that_are_no_elements_give_way_to_the_type(tmp_path):
    text = DUMP.replace("id", "typelabel").replace("1 2 0", "bulk 2 0").replace("2 1 1", "surface 1 1")
    (tmp_path / "dump").write_text(text)
    assert read_atoms(tmp_path / "dump", ["B", "S"], False).types.tolist() == [1, 0]


def test_the_default_element_of_a_dump_does_not_make_a_carbide_all_carbon(tmp_path):
    (tmp_path / "dump").write_text(DUMP.replace("id", "element").replace("1 2 0", "C 2 0").replace("2 1 1", "C 1 1"))
    assert read_atoms(tmp_path / "dump", ["Si", "C"], False).types.tolist() == [1, 0]


def test_network_file_and_overlay_are_in_the_cells_coordinates(cell):
    from ovito.io import import_file

    folder, built = cell
    geometry = NetworkGeometry.from_file(folder / "network.json")
    second = NetworkGeometry.from_dict(json.loads((folder / "network.json").read_text())["second_interface"])
    assert geometry.edges == pytest.approx(built.atoms.box[:2])
    fraction_in_minus = (built.atoms.grain == 0).mean()
    interface_height = np.quantile(built.atoms.positions[:, 2], fraction_in_minus)
    assert geometry.origin[2] == pytest.approx(interface_height, abs=1.2)

    mesh = import_file(str(folder / "lines.vtk")).compute().triangle_meshes["mesh"]
    ring_centres = np.array(mesh.get_vertices()).reshape(-1, 4, 3).mean(axis=1)
    ends = []
    for segment in (*geometry.segments, *second.segments):
        ends += [segment.start, segment.end]
    assert ring_centres == pytest.approx(np.array(ends), abs=1e-5)


def test_same_job_same_bytes_and_no_overwriting(cell, tmp_path):
    folder, _ = cell
    again = Build.from_dict(json.loads((folder / "build.json").read_text()))
    (tmp_path / "POSCAR").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        again.write(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    again.write(tmp_path, force=True)
    assert files_in(tmp_path) == files_in(folder)


def test_relax_in_runs_with_plain_lmp_whatever_the_names(tmp_path):
    oddly_named = tmp_path / 'my $x "file" #1\nquit'
    oddly_named.write_bytes(locate("NiAlH_jea").read_bytes().replace(b"\n", b"\r\n"))
    build("Ni", "Ni", **TWIN, potential=str(oddly_named), output=tmp_path / "with it")
    build("Ni", "Ni", **TWIN, output=tmp_path / "without")

    def run(folder, *more):
        command = [LMP, "-in", "relax.in", *more]
        return subprocess.run(command, cwd=tmp_path / folder, capture_output=True, text=True, check=True).stdout

    assert "NOT relaxed" in run("without")
    assert not (tmp_path / "without" / "relaxed.dump").exists()
    run("without", "-var", "potential", locate("NiAlH_jea"))
    run("with it")
    dumps = [(tmp_path / folder / "relaxed.dump").read_text() for folder in ("with it", "without")]
    assert dumps[0] == dumps[1]
    assert np.median(np.loadtxt(dumps[0].splitlines()[9:], usecols=6)) == pytest.approx(-4.45, abs=1e-3)


@pytest.mark.parametrize(
    "raw",
    [
        DUMP.encode(),
        (DUMP.replace("1 1 5", "2 2 2") + DUMP).encode(),
        DUMP.replace("\n", " \r\n").encode("utf-16"),
        gzip.compress(DUMP.replace(" 1 ", "\t1\t").encode("utf-8-sig")),
    ],
)
def test_dumps_as_they_are_saved(raw, tmp_path):
    (tmp_path / "dump").write_bytes(raw)
    atoms = read_atoms(tmp_path / "dump", ["Au", "Pd"], False)
    assert atoms.types.tolist() == [1, 0]
    assert atoms.positions.tolist() == [[1, 1, 2], [2, 1, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DUMP[:-10], "announces 2 atoms"),
        (DUMP[:-3], "cut short"),
        (DUMP.replace("1 2 0", "1 3 0"), "type 3"),
        (DUMP.replace("1 1 5", "1 1 nan"), "not finite"),
        (DUMP.replace("x y z", "vx vy vz"), "lacks a column"),
        (DUMP.replace("0 4\n", ""), "damaged"),
        ("", "not a LAMMPS"),
    ],
)
def test_bad_dumps(text, message, tmp_path):
    (tmp_path / "dump").write_text(text)
    with pytest.raises(InputError, match=message):
        read_atoms(tmp_path / "dump", ["Au", "Pd"], False)
