"""The files of a measured frame as OVITO, ASE and an XML parser read them, and the modifier in a real pipeline."""

import base64
import sys
from dataclasses import replace
from xml.etree import ElementTree

import ase.io
import numpy as np
import pytest
from found_lines import LEFT, RIGHT, dipole, dipole_frame, network
from moving_twins import PARTIAL, SPACING, dump_of, frame_of, moved_twin

from interface_gfbe import InputError, ovito_modifier
from interface_gfbe.atoms.io.viewer_files import write_frame_files
from interface_gfbe.results.measurement import first_atoms_of


def in_ovito(path):
    from ovito.io import import_file

    return import_file(str(path)).compute()


def vtk_arrays(path):
    """Return the attributes of a file's piece, and its arrays by name, decoded as VTK's manual describes."""
    piece = ElementTree.parse(path).find("PolyData/Piece")
    arrays = {}
    for element in piece.iter("DataArray"):
        raw = base64.b64decode(element.text)
        assert int.from_bytes(raw[:8], "little") == len(raw) - 8
        values = np.frombuffer(raw[8:], element.get("type").lower())
        components = int(element.get("NumberOfComponents"))
        arrays[element.get("Name")] = values if components == 1 else values.reshape(-1, components)
    assert len(arrays["Points"]) == int(piece.get("NumberOfPoints"))
    return piece.attrib, arrays


@pytest.mark.parametrize("species", ["Cu", "3"])
def test_the_atoms_come_back_with_their_box_and_columns(species, tmp_path):
    atoms, detail = first_atoms_of(dipole())
    leaning = atoms.cell + [[0, 2, 1], [0, 0, 0], [30, -4, 0]]
    box = {"cell": leaning, "origin": np.array([-5.0, 3, -1])}
    atoms = replace(atoms, species=(species,), energies=-3 - atoms.positions[:, 0] / 100, **box)
    write_frame_files(tmp_path, "", atoms, replace(dipole().frames[0], **box), detail)

    data = in_ovito(tmp_path / "atoms.extxyz")
    assert data.cell[...] == pytest.approx(np.c_[leaning.T, atoms.origin])
    assert data.cell.pbc == (True, True, False)
    assert np.allclose(data.particles.positions, atoms.positions, atol=1e-7)
    assert np.array_equal(data.particles.identifiers, atoms.ids)
    (kind,) = data.particles.particle_types.types
    assert (kind.name or str(kind.id)) == species
    assert np.allclose(ase.io.read(tmp_path / "atoms.extxyz").get_potential_energies(), atoms.energies, atol=1e-7)

    _, arrays = vtk_arrays(tmp_path / "atoms.vtp")
    for name in "grain", "interface", "line":
        assert np.array_equal(data.particles[name], getattr(detail, name))
        assert np.array_equal(arrays[name], getattr(detail, name))
    shifts = (arrays["Points"] - atoms.positions) @ np.linalg.inv(leaning)
    assert np.allclose(shifts, np.rint(shifts) * [1, 1, 0], atol=1e-4)
    assert np.abs(((arrays["Points"] - atoms.origin) @ np.linalg.inv(leaning))[:, :2] - 0.5).max() < 0.5001


def test_ovito_reads_endless_lines_with_b_and_h_and_the_surface(tmp_path):
    (frame,) = dipole().frames
    atoms, detail = first_atoms_of(dipole())
    write_frame_files(tmp_path, ".7", atoms, frame, detail)
    read = in_ovito(tmp_path / "lines.7.ca").dislocations
    steps = {structure.id: structure.name for structure in read.crystal_structures}
    for line, ours in zip(read.lines, frame.interfaces[0].lines, strict=True):
        assert line.spatial_burgers_vector == pytest.approx(ours.b, abs=1e-6)
        assert line.points == pytest.approx(ours.points, abs=1e-6)
        assert line.is_infinite_line
        assert steps[line.cluster_id] == f"h = {ours.h:.3f}"

    (surface,) = in_ovito(tmp_path / "interfaces.7.vtp").surfaces.values()
    assert np.allclose(surface.faces["disorientation"], 60, atol=0.5)
    _, arrays = vtk_arrays(tmp_path / "interfaces.7.vtp")
    first, second, third = arrays["Points"][arrays["connectivity"].reshape(-1, 3)].transpose(1, 0, 2)
    area = np.cross(second - first, third - first).sum(axis=0) / 2
    assert area @ frame.interfaces[0].normal == pytest.approx(frame.cell[0, 0] * frame.cell[1, 1], rel=0.01)


def test_a_network_keeps_its_node_and_its_partials(tmp_path):
    (frame,) = network().frames
    lines = frame.interfaces[0].lines
    atoms, detail = first_atoms_of(dipole())
    write_frame_files(tmp_path, "", atoms, frame, detail)
    nodes = in_ovito(tmp_path / "lines.ca").dislocations.find_nodes()
    (junction,) = [node for node in nodes if node.arm_count == 3]
    assert junction.position == pytest.approx(frame.interfaces[0].nodes[0])

    counts, arrays = vtk_arrays(tmp_path / "lines.vtp")
    # Four lines, of which one is cut by the box, and two partials.
    assert counts["NumberOfLines"] == "7"
    assert arrays["Points"][:, 0].max() == pytest.approx(90)
    paths = np.split(arrays["Points"][arrays["connectivity"]], arrays["offsets"][:-1])
    lengths = np.array([np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths])
    for number, line in enumerate(lines):
        own = (arrays["line"] == number) & (arrays["partial"] < 0)
        assert lengths[own].sum() == pytest.approx(line.length)
        assert np.allclose(arrays["b"][own], line.b)
        assert np.allclose(arrays["h"][own], np.nan if line.h is None else line.h, equal_nan=True)


def test_a_frame_without_interfaces_has_files_that_open(tmp_path):
    atoms, detail = first_atoms_of(dipole())
    write_frame_files(tmp_path, "", atoms, replace(dipole().frames[0], interfaces=()), replace(detail, surfaces=()))
    assert len(in_ovito(tmp_path / "lines.ca").dislocations.lines) == 0
    assert vtk_arrays(tmp_path / "interfaces.vtp")[0]["NumberOfPolys"] == "0"


def test_the_modifier_measures_what_the_pipeline_hands_it(tmp_path):
    from ovito.io import import_file
    from ovito.modifiers import AffineTransformationModifier, ComputePropertyModifier

    flat = frame_of(*moved_twin(8, 0, 18, repeats=(20, 5)), seed=0)
    (tmp_path / "run.dump").write_text(dump_of([flat, dipole_frame(1)]))
    pipeline = import_file(str(tmp_path / "run.dump"))
    # The cell's x becomes y.
    turn = AffineTransformationModifier(transformation=[[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0]])
    energies = ComputePropertyModifier(output_property="Potential Energy", expressions=["-3.5"])
    pipeline.modifiers.extend([turn, energies, ovito_modifier(elements="Cu")])

    data = pipeline.compute(1)
    table = data.tables["lines"]
    assert np.abs(table["Burgers Vector"]) == pytest.approx(np.array([[0, PARTIAL, 0]] * 2), abs=0.02)
    assert np.abs(table["Step Height"]) == pytest.approx([SPACING] * 2, abs=0.02)
    assert data.tables["interfaces"]["Energy"][0] == pytest.approx(0, abs=1e-6)
    paths = data.lines["disconnections"]
    in_cores = data.particles.positions[data.particles["Line"][...] >= 0]
    for points in paths.positions[...], in_cores:
        assert len(points) > 4
        assert np.abs(points[:, 1:2] - [LEFT, RIGHT]).min(axis=1).max() < 9
    assert "2 grains of Cu (fcc)" in repr(data.attributes["Measure.result"])

    first = pipeline.compute(0)
    assert first.attributes["Measure.line_count"] == 0
    for one in first, data:
        assert set(one.particles["Grain"][one.particles.positions[:, 2] < 8]) <= {-1, 0}

    # A change upstream is seen in a later frame too.
    turn.transformation = [[1.1, 0, 0, 0], [0, 1.1, 0, 0], [0, 0, 1.1, 0]]
    steps = pipeline.compute(1).tables["lines"]["Step Height"]
    assert np.abs(steps) == pytest.approx([1.1 * SPACING] * 2, abs=0.02)


def test_the_modifier_says_what_it_lacks(monkeypatch):
    from ovito.data import DataCollection

    with pytest.raises((InputError, RuntimeError), match="has no atoms"):
        DataCollection().apply(ovito_modifier())
    monkeypatch.setitem(sys.modules, "ovito.pipeline", None)
    with pytest.raises(InputError, match="pip install ovito"):
        ovito_modifier()
