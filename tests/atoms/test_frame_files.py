"""Frames of atoms, from files that LAMMPS and ASE wrote, whole and cut off."""

import gzip
import subprocess
import sys
import tracemalloc
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk, fcc111
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms

from interface_gfbe import InputError
from interface_gfbe.atoms.io import text_stream
from interface_gfbe.atoms.io.frame_checks import check_length_unit
from interface_gfbe.atoms.io.frames import FrameSource, read_frames
from interface_gfbe.atoms.io.readers import read_atoms
from interface_gfbe.atoms.io.species import ReadOptions

LMP = Path(sys.executable).with_name("lmp")
VASP_SAMPLES = Path(ase.__file__).parent / "test" / "testdata" / "vasp"
DUMP_COLUMNS = {
    "unwrapped": "id type xu yu zu c_pe",
    "flags": "type x y z ix iy iz id mass",
    "scaled": "id element xs ys zs ix iy iz",
    "both": "id type xsu ysu zsu",
}


def symbols_of(frame):
    return [frame.species[kind] for kind in frame.types]


def unwrapped(frame):
    return (frame.positions + frame.images @ frame.cell)[np.argsort(frame.ids)]


def dump(positions, step=0, columns="id type x y z", edge=9):
    head = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(positions)}\nITEM: BOX BOUNDS pp pp ff\n"
    rows = [f"{number} 1 {x:.3f} {y:.3f} {z:.3f}\n" for number, (x, y, z) in enumerate(positions, 1)]
    return head + f"0 {edge}\n" * 3 + f"ITEM: ATOMS {columns}\n" + "".join(rows)


@pytest.fixture(scope="module")
def shaken():
    """Three frames of an alloy whose box changes."""
    frames = []
    for seed in range(3):
        atoms = bulk("CuAu", "rocksalt", a=5 + seed / 10).repeat(2)
        atoms = atoms[np.argsort(atoms.numbers, kind="stable")]
        atoms.rattle(0.1, seed=seed)
        atoms.wrap()
        frames.append(atoms)
    return frames


@pytest.fixture(scope="module")
def lammps_run(tmp_path_factory):
    """A folder with the dumps of a crystal that flies through a general triclinic box, and its data file."""
    folder = tmp_path_factory.mktemp("run")
    lines = [
        "units metal",
        "lattice custom 3.6 a1 0.5 0.5 0 a2 0 0.5 0.5 a3 0.5 0 0.5 basis 0 0 0 triclinic/general",
        "create_box 2 NULL -1 3 0 4 1 4",
        "create_atoms 1 box",
        "set atom 1*5 type 2",
        "mass 1 63.546",
        "mass 2 58.693",
        "pair_style lj/cut 4",
        "pair_coeff * * 0.1 2.3",
        "compute pe all pe/atom",
        "velocity all set 300 -200 100 units box",
        "fix move all nve",
        "neigh_modify every 1 delay 0",
    ]
    for name, columns in DUMP_COLUMNS.items():
        lines += [f"dump {name} all custom 40 {name} {columns}", f"dump_modify {name} element Cu Ni units yes time yes"]
    lines += [
        "dump general all custom 40 general.* id type x y z ix iy iz",
        "dump_modify general triclinic/general yes",
    ]
    lines += ["run 120", "write_data data", "write_data general-data triclinic/general", "print $(pe) file energy", ""]
    subprocess.run([LMP], input="\n".join(lines), cwd=folder, capture_output=True, text=True, check=True)
    return folder


def test_every_kind_of_column_gives_the_same_flight(lammps_run):
    for name in DUMP_COLUMNS:
        frames = list(read_frames(lammps_run / name))
        assert [frame.timestep for frame in frames] == [0, 40, 80, 120]
        assert np.allclose(unwrapped(frames[-1]) - unwrapped(frames[0]), [36, -24, 12], atol=1e-3)
        assert frames[0].knows_elements == (name in ("flags", "scaled"))
        if frames[0].knows_elements:
            assert np.array(symbols_of(frames[-1]))[np.argsort(frames[-1].ids)].tolist() == ["Ni"] * 5 + ["Cu"] * 43
    *_, last = read_frames(lammps_run / "unwrapped")
    assert last.energies.sum() == pytest.approx(float((lammps_run / "energy").read_text()), rel=1e-5)
    (data,) = read_frames(lammps_run / "data")
    assert np.allclose(unwrapped(data), unwrapped(last), atol=1e-3)
    assert np.allclose(data.origin, last.origin)
    assert data.species == ("Cu", "Ni")
    assert "--periodic" in data.notes[0]


def test_a_series_of_general_triclinic_files_is_read_in_the_order_of_its_numbers(lammps_run):
    frames = list(read_frames(str(lammps_run / "general.*"), ReadOptions(elements={"1": "Cu", "2": "Cu"})))
    assert [frame.timestep for frame in frames] == [0, 40, 80, 120]
    assert frames[0].species == ("Cu",)
    assert np.allclose(frames[0].cell, [[7.2, 7.2, 0], [0, 7.2, 7.2], [5.4, 0, 5.4]])
    (data,) = read_frames(lammps_run / "general-data")
    assert np.allclose(data.cell, frames[0].cell)
    assert np.allclose(unwrapped(data), unwrapped(frames[-1]), atol=1e-3)


@pytest.mark.parametrize("name", ["a.extxyz", "XDATCAR", "a.traj"])
@pytest.mark.parametrize("packed", [False, True])
def test_what_ase_writes_is_read_whole_and_cut_off(shaken, name, packed, tmp_path):
    path = tmp_path / name
    frames = [shaken[0]] * 3 if name == "XDATCAR" else shaken
    ase.io.write(path, frames)
    raw = path.read_bytes()
    for kept, count in ((len(raw), 3), (len(raw) - 200, 2)):
        path.write_bytes(gzip.compress(raw[:kept]) if packed else raw[:kept])
        source = FrameSource(path)
        assert source.count() == count
        assert ["cut off after frame 1" in warning for warning in source.warnings] == [True] * (3 - count)
        for (_, frame), atoms in zip(source.frames(), frames[:count], strict=True):
            assert np.allclose(frame.positions, atoms.positions, atol=1e-4)
            assert np.allclose(frame.cell, atoms.cell, atol=1e-4)
            assert symbols_of(frame) == atoms.get_chemical_symbols()


def test_an_xdatcar_with_a_header_for_each_frame_has_a_box_for_each(shaken, tmp_path):
    parts = []
    for atoms in shaken:
        ase.io.write(tmp_path / "XDATCAR", [atoms])
        parts.append((tmp_path / "XDATCAR").read_text())
    (tmp_path / "XDATCAR").write_text("".join(parts))
    assert [frame.cell[0, 1] for frame in read_frames(tmp_path / "XDATCAR")] == pytest.approx([5, 5.1, 5.2])


@pytest.mark.parametrize("direct", [False, True])
def test_both_readers_of_a_poscar_agree_with_ase(direct, tmp_path, monkeypatch):
    atoms = bulk("C", cubic=True).repeat(2)
    atoms.rattle(0.1)
    atoms.set_constraint(FixAtoms([0]))
    ase.io.write(tmp_path / "POSCAR", atoms, direct=direct)
    for limit in (10**6, 0):
        monkeypatch.setattr("interface_gfbe.atoms.io.frames.MAX_TYPED_POSCAR_BYTES", limit)
        (frame,) = read_frames(tmp_path / "POSCAR")
        assert np.allclose(frame.positions, atoms.positions)
        assert frame.species == ("C",)


@pytest.mark.parametrize("name", ["OUTCAR_example_1", "vasprun_pstress.xml", "vasprun_dfpt.xml"])
def test_vasps_own_output_is_read_as_ase_reads_it(name, tmp_path):
    if not (VASP_SAMPLES / name).exists():
        pytest.skip("ASE was installed without its samples")
    expected = ase.io.read(VASP_SAMPLES / name, ":")
    raw = (VASP_SAMPLES / name).read_bytes()
    (tmp_path / "cut").write_bytes(raw[:-100])
    for path in VASP_SAMPLES / name, tmp_path / "cut":
        for frame, atoms in zip(read_frames(path), expected, strict=True):
            assert np.allclose(frame.positions, atoms.positions)
            assert np.allclose(frame.cell, atoms.cell)
            assert symbols_of(frame) == atoms.get_chemical_symbols()


def test_a_dump_cut_at_any_byte_gives_just_its_whole_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(text_stream, "BLOCK_BYTES", 64)
    positions = np.random.default_rng(0).uniform(0, 9, (2, 3, 3)).round(3)
    first = dump(positions[0])
    text = first + dump(positions[1], step=5)
    for kept in range(len(first) - 1, len(text) + 1):
        (tmp_path / "dump").write_text(text[:kept])
        source = FrameSource(tmp_path / "dump")
        read = [frame.positions for _, frame in source.frames()]
        assert np.array_equal(read, positions[: 2 if kept >= len(text) - 1 else 1])
        assert source.count() == len(read)
        assert bool(source.warnings) == (len(first) < kept < len(text) - 1)


def test_broken_compression_a_restart_and_a_blown_up_frame_keep_the_good_frames(tmp_path):
    frames = [
        dump(positions, step) for step, positions in enumerate(np.random.default_rng(1).uniform(0, 9, (3, 99, 3)))
    ]
    cases = {
        "cut off": (gzip.compress("".join(frames).encode())[:-300], [0, 1]),
        "stops early": ((frames[0] + frames[1][:-505] + frames[2]).encode(), [0, 2]),
        "not finite": ((frames[0] + dump([[1, 2, np.nan]]) + frames[2]).encode(), [0]),
    }
    for message, (raw, steps) in cases.items():
        (tmp_path / "dump").write_bytes(raw)
        source = FrameSource(tmp_path / "dump")
        assert [frame.timestep for _, frame in source.frames()] == steps
        assert message in source.warnings[0]
    (tmp_path / "dump").write_text("".join(frames)[:-100])
    with pytest.raises(InputError, match="last frame is needed"):
        read_atoms(tmp_path / "dump", ["Cu"], False)


def test_a_long_trajectory_takes_no_more_memory_than_a_short_one(tmp_path, monkeypatch):
    monkeypatch.setattr(text_stream, "BLOCK_BYTES", 20_000)
    text = dump(np.random.default_rng(2).uniform(0, 9, (1000, 3)))
    peaks = []
    for count in (3, 3, 40):
        (tmp_path / "dump").write_text(text * count)
        tracemalloc.start()
        assert sum(len(frame) for frame in read_frames(tmp_path / "dump")) == 1000 * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("style", ["atomic", "charge", "full"])
def test_data_files_without_a_named_style(style, tmp_path):
    atoms = bulk("MgO", "rocksalt", a=4.2, cubic=True).repeat(4)
    atoms = atoms[np.argsort(-atoms.numbers, kind="stable")]
    atoms.set_initial_charges(np.where(atoms.numbers == 12, 2, -2))
    ase.io.write(tmp_path / "data", atoms, format="lammps-data", atom_style=style, masses=True)
    text = (tmp_path / "data").read_text().replace(f"# {style}", "").replace("2.0 ", "2 ")
    (tmp_path / "data").write_text(text)
    (frame,) = read_frames(tmp_path / "data", ReadOptions(periodic=(True, False, True)))
    assert symbols_of(frame) == atoms.get_chemical_symbols()
    assert np.allclose(frame.positions, atoms.positions)
    assert (frame.periodic, frame.notes) == ((True, False, True), ())


def test_objects_give_their_atoms_their_energies_and_a_whole_box(shaken):
    from pymatgen.io.ase import AseAtomsAdaptor

    slab = fcc111("Cu", (2, 2, 4))
    slab.calc = EMT()
    energies = slab.get_potential_energies()
    first, second = read_frames([slab, AseAtomsAdaptor.get_structure(shaken[0])])
    assert np.array_equal(first.energies, energies)
    assert first.periodic == (True, True, False)
    heights = ((first.positions - first.origin) @ np.linalg.inv(first.cell))[:, 2]
    assert 0 < heights.min() < heights.max() < 1
    assert symbols_of(second) == shaken[0].get_chemical_symbols()
    slab.rattle()
    assert next(read_frames(slab)).energies is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n\nCu 0 0 0\nCu 2 0 0\n", "no box"),
        ('1\nLattice="0 0 0 0 0 0 0 0 0"\nCu 0 0 0\n', "no box"),
        ("\n1 atoms\n1 atom types\n\nAtoms\n\n1 1 0 0 0\n", "no whole box"),
        ("ITEM: UNITS\nlj\n" + dump([[1, 1, 1]]), "lj units"),
        (dump([[1, 1, 1]]).replace("ATOMS\n1\n", "ATOMS\n5000000000\n"), "limit is 100,000,000"),
        (dump([[1, 1, 1], [2, 2, 2]]).replace("2.000", "2,000"), "atom 2 is damaged.*decimal points"),
        (dump([[1, 1, 1]], columns="id type x y z vx"), "atom 1 is damaged"),
        ("a shopping list", "not a LAMMPS"),
    ],
)
def test_bad_files_are_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "atoms").write_text(text)
    with pytest.raises(InputError, match=message):
        list(read_frames(tmp_path / "atoms"))


@pytest.mark.parametrize(("scale", "message"), [(0.1, "nanometres"), (0.44, "reduced"), (100, "picometres")])
def test_lengths_in_other_units_are_refused(scale, message):
    atoms = bulk("Cu", cubic=True).repeat(5)
    atoms.center(vacuum=30, axis=2)
    check_length_unit(next(read_frames(atoms)))
    check_length_unit(next(read_frames(bulk("C", cubic=True).repeat(3))))
    atoms.set_cell(atoms.cell * scale, scale_atoms=True)
    with pytest.raises(InputError, match=message):
        check_length_unit(next(read_frames(atoms)))
