"""Orientation maps with known boundaries, and their files. Made with scipy's rotations and none of the product's."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from measurements import CUBIC, HEXAGONAL
from scipy.spatial.transform import Rotation


class HeaderPhase(NamedTuple):
    """A phase as the vendors' headers describe it. The cell is a, b, c, alpha, beta and gamma."""

    name: str
    cell: tuple
    edax_symmetry: int
    oxford_laue: int
    space_group: int


NICKEL = HeaderPhase("Nickel", (3.6, 3.6, 3.6, 90, 90, 90), edax_symmetry=43, oxford_laue=11, space_group=225)
MAGNESIUM = HeaderPhase("Magnesium", (3.2, 3.2, 5.2, 90, 90, 120), edax_symmetry=62, oxford_laue=9, space_group=194)
CORUNDUM = HeaderPhase("Corundum", (4.76, 4.76, 13.0, 90, 90, 120), edax_symmetry=32, oxford_laue=7, space_group=167)
POINT_GROUPS = {NICKEL: CUBIC, MAGNESIUM: HEXAGONAL, CORUNDUM: Rotation.create_group("D3")}

# Rows: where the map's x and y point in the axes of the angles.
OXFORD_AXES = np.array([[1, 0, 0], [0, -1, 0]])
EDAX_AXES = np.array([[0, -1, 0], [-1, 0, 0]])
# Micrometres between neighbouring points.
STEP = 0.25
# In steps: the distance between the rows of a hexagonal grid.
HEXAGONAL_ROW_PITCH = np.sqrt(3) / 2
# A twin plane whose normal has a larger z component than this lies too near to the section to show a clear trace.
MAX_NORMAL_Z = 0.85


@dataclass(frozen=True)
class MadeMap:
    """A map of n points.

    Attributes:
        points: (n, 2) their x and y.
        orientations: Take each point's crystal axes, with x along a, to the sample's.
        phase: (n,) the number of each point's phase, counted from 1. 0 is not indexed.
        phases: The ``HeaderPhase`` of each number.
        shape: The number of rows and of columns.
        hexagonal: Whether the grid is hexagonal.
    """

    points: np.ndarray
    orientations: Rotation
    phase: np.ndarray
    phases: tuple
    shape: tuple
    hexagonal: bool = False

    def euler(self, x_axis="a"):
        """Return Bunge's angles in radians. For x along a*, a hexagonal crystal's axes are rotated by 30 degrees."""
        on_hexagonal_axes = [number for number, phase in enumerate(self.phases, 1) if phase.cell[5] == 120]
        rotation_vectors = np.zeros((len(self.phase), 3))
        if x_axis == "a*":
            rotation_vectors[np.isin(self.phase, on_hexagonal_axes), 2] = np.pi / 6
        with warnings.catch_warnings(action="ignore"):
            return (self.orientations * Rotation.from_rotvec(rotation_vectors)).as_euler("ZXZ") % (2 * np.pi)

    def without(self, lost):
        """Return the map with the points in this mask not indexed."""
        return replace(self, phase=np.where(lost, 0, self.phase))


def grid(columns, rows, hexagonal=False):
    """Return the x and y of a grid's points, in steps. Every second row of a hexagonal one is a point shorter."""
    y, x = np.indices((rows, columns)).reshape(2, -1).astype(float)
    if not hexagonal:
        return np.column_stack([x, y])
    points = np.column_stack([x + y % 2 / 2, y * np.sqrt(3) / 2])
    return points[x + y % 2 < columns]


def noisy(orientations, rng, noise, group):
    """Return the orientations with this root-mean-square error in degrees, and their crystal axes chosen anew."""
    error = Rotation.from_rotvec(np.radians(noise / np.sqrt(3)) * rng.normal(size=(len(orientations), 3)))
    return error * orientations * group[rng.integers(len(group), size=len(orientations))]


def _twin_normal(phase):
    """Return the unit normal of (111) in nickel, and otherwise of (01-12), which lies in the y-z plane."""
    a, _, c = phase.cell[:3]
    normal = np.ones(3) if phase == NICKEL else np.array([0, 1 / a / np.sqrt(3), 1 / c])
    return normal / np.linalg.norm(normal)


def twinned(
    tiles=(3, 2),
    size=30,
    phase=NICKEL,
    axes=OXFORD_AXES,
    hexagonal=False,
    noise=0.5,
    seed=0,
    *,
    twist=0,
    tilt=0,
    inclination=0,
):
    """Make a map of square grains of random orientation, each halved by a twin.

    Args:
        tiles: The number of grains along x and along y.
        size: The side of each, in steps.
        phase: Their phase.
        axes: Where the map's x and y point in the axes of the angles.
        hexagonal: Whether the grid is hexagonal.
        noise: The root-mean-square error of a point, in degrees.
        seed: For the orientations and the noise.
        twist, tilt: Degrees by which each twin is rotated about its plane's normal, and about its trace.
        inclination: Degrees by which the boundary is rotated off that plane.

    Returns:
        The map, and the normal of each grain's twin plane in the axes of the angles.
    """
    rng = np.random.default_rng(seed)
    count = tiles[0] * tiles[1]
    columns = tiles[0] * size
    rows = round(tiles[1] * size / (HEXAGONAL_ROW_PITCH if hexagonal else 1))
    points = grid(columns, rows, hexagonal)

    plane = _twin_normal(phase)
    parents = Rotation.random(4 * count + 8, rng)
    parents = parents[np.abs(parents.apply(plane)[:, 2]) < MAX_NORMAL_Z][:count]
    normals = parents.apply(plane)
    traces = np.cross(normals, [0, 0, 1])
    traces /= np.linalg.norm(traces, axis=1, keepdims=True)
    deviations = Rotation.from_rotvec(twist * normals + tilt * traces, degrees=True)
    twins = deviations * parents * Rotation.from_rotvec(np.pi * plane)
    boundary_normals = Rotation.from_rotvec(inclination * np.cross(normals, traces), degrees=True).apply(normals)

    tile_xy = np.minimum(points // size, np.array(tiles) - 1).astype(int)
    tile = tile_xy @ [1, tiles[0]]
    # Each boundary passes within a step of the middle of its tile.
    offsets = points - (tile_xy + 0.5) * size + rng.random((count, 2))[tile]
    in_twin = (offsets @ axes * boundary_normals[tile]).sum(axis=1) > 0
    orientations = Rotation.concatenate([parents, twins])[np.where(in_twin, count + tile, tile)]
    made = MadeMap(
        points=STEP * points,
        orientations=noisy(orientations, rng, noise, POINT_GROUPS[phase]),
        phase=np.ones(len(points), dtype=int),
        phases=(phase,),
        shape=(rows, columns),
        hexagonal=hexagonal,
    )
    return made, normals


def twin_rows(rows, size=30):
    """Return the output's rows that lie within a tile of ``twinned``, each with that tile's column and row."""
    found = []
    for row in rows:
        middle = np.array([float(row[f"{axis}1"]) + float(row[f"{axis}2"]) for axis in "xy"]) / 2 / STEP / size
        if np.abs(middle % 1 - 0.5).max() < 0.4:
            found.append({**row, "tile": tuple(middle.astype(int).tolist())})
    return found


def _lines(line_format, *columns):
    return "".join(line_format % tuple(row) + "\n" for row in np.column_stack(columns).tolist())


def ang(made):
    """Return the text of an .ang file. As in OIM's, the phases are listed last first, and a lone phase is 0."""
    head = "# TEM_PIXperUM 1.000000\n#\n"
    for number, phase in reversed(list(enumerate(made.phases, 1))):
        head += f"# Phase {number}\n# MaterialName  \t{phase.name}\n# Formula     \t\n"
        head += f"# Symmetry              {phase.edax_symmetry}\n"
        head += f"# LatticeConstants      {' '.join(f'{x:.3f}' for x in phase.cell)}\n# NumberFamilies 0\n#\n"
    rows, columns = made.shape
    head += f"# GRID: {'Hex' if made.hexagonal else 'Sqr'}Grid\n# XSTEP: {STEP}\n# NCOLS_ODD: {columns}\n"
    head += f"# NCOLS_EVEN: {columns - 1 if made.hexagonal else columns}\n# NROWS: {rows}\n#\n"
    lost = made.phase == 0
    angles = np.where(lost[:, None], 4 * np.pi, made.euler())
    confidence = np.where(lost, -1, 0.7)
    ids = made.phase if len(made.phases) > 1 else np.zeros_like(made.phase)
    return head + _lines("%9.5f %9.5f %9.5f %12.5f %12.5f 99.0 %6.3f %2d 1 0.8", angles, made.points, confidence, ids)


def ctf(made, x_axis="a*", surface=(0, 0, 0)):
    """Return the text of a .ctf file. ``surface`` holds its acquisition angles, in degrees."""
    head = f"Channel Text File\nPrj\tmade.cpr\nJobMode\tGrid\nXCells\t{made.shape[1]}\nYCells\t{made.shape[0]}\n"
    head += f"XStep\t{STEP}\nYStep\t{STEP}\n" + "".join(f"AcqE{i}\t{x}\n" for i, x in enumerate(surface, 1))
    head += f"Euler angles refer to Sample Coordinate system (CS0)!\tMag\t400\nPhases\t{len(made.phases)}\n"
    for phase in made.phases:
        head += "{};{};{}\t{};{};{}".format(*phase.cell) + f"\t{phase.name}\t{phase.oxford_laue}\t{phase.space_group}\n"
    head += "Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS\n"
    angles = np.where(made.phase[:, None] > 0, np.degrees(made.euler(x_axis)), 0)
    return head + _lines("%d\t%.4f\t%.4f\t8\t0\t%.3f\t%.3f\t%.3f\t0.4\t150\t200", made.phase, made.points, angles)


def write_channel(made, path, placed=False):
    """Write the .cpr file at ``path``, and its .crc. If ``placed``, the records hold their positions."""
    # The three Euler angles, and then fields that are not read, which take ten bytes.
    fields = [3, 4, 5, 6, 7, 10, 12]
    floats = made.euler("a*")
    if placed:
        fields = [1, 2, *fields]
        floats = np.hstack([made.points, floats])
    text = f"[Job]\nxCells={made.shape[1]}\nyCells={made.shape[0]}\nGridDistX={STEP}\nGridDistY={STEP}\n"
    text += f"[Fields]\nCount={len(fields)}\n" + "".join(f"Field{i}={code}\n" for i, code in enumerate(fields, 1))
    for number, phase in enumerate(made.phases, 1):
        text += f"[Phase{number}]\nStructureName={phase.name}\nReference=100% sure\n"
        text += f"LaueGroup={phase.oxford_laue}\nSpaceGroup={phase.space_group}\n"
        text += "a={}\nb={}\nc={}\nalpha={}\nbeta={}\ngamma={}\n".format(*phase.cell)
    path.write_text(text, newline="\r\n")
    float_bytes = floats.astype("<f4", order="C").view("u1")
    records = np.column_stack([made.phase, float_bytes, np.full((len(floats), 10), 7)]).astype("u1")
    path.with_suffix(".crc").write_bytes(records.tobytes())


def write_hdf5(made, path, maker, setting=2):
    """Write a map of one phase as "Oxford", "EDAX", "EMEBSD" or "Bruker" does. ``setting`` is EDAX's."""
    import h5py

    if maker == "Oxford":
        datasets = _oxford_datasets(made)
    elif maker == "EDAX":
        datasets = _edax_datasets(made, setting)
    elif maker == "EMEBSD":
        datasets = _emsoft_datasets(made)
    else:
        datasets = _bruker_datasets(made)
    with h5py.File(path, "w") as file:
        file[" Manufacturer" if maker == "EDAX" else "Manufacturer"] = maker
        if maker == "EMEBSD":
            file["NMLparameters/EBSDIndexingNameListType/nnk"] = [1]
        for group, entries in datasets.items():
            for name, value in entries.items():
                file[f"Scan 1/EBSD/{group}/{name}"] = value


def _lattice_constants(phase):
    names = ("a", "b", "c", "alpha", "beta", "gamma")
    return {f"Lattice Constant {name}": [value] for name, value in zip(names, phase.cell, strict=True)}


def _oxford_datasets(made):
    phase = made.phases[0]
    rows, columns = made.shape
    return {
        "Data": {"Euler": made.euler("a*"), "Phase": made.phase},
        "Header": {"X Cells": [columns], "Y Cells": [rows], "X Step": [STEP], "Y Step": [STEP]},
        "Header/Phases/1": {
            "Phase Name": [phase.name],
            "Lattice Dimensions": [phase.cell[:3]],
            "Lattice Angles": [np.radians(phase.cell[3:])],
            "Laue Group": [phase.oxford_laue],
            "Space Group": [phase.space_group],
        },
    }


def _edax_datasets(made, setting):
    phase = made.phases[0]
    return {
        "Data": {
            **dict(zip(("Phi1", "Phi", "Phi2"), made.euler().T, strict=True)),
            "X Position": made.points[:, 0],
            "Y Position": made.points[:, 1],
            "Phase": np.zeros_like(made.phase),
            "CI": made.phase - 1.0,
        },
        "Header": {"Coordinate System/ID": [setting]},
        "Header/Phase/1": {
            **_lattice_constants(phase),
            "MaterialName": [phase.name],
            "Symmetry": [phase.edax_symmetry],
        },
    }


def _emsoft_datasets(made):
    phase = made.phases[0]
    rows, columns = made.shape
    return {
        "Data": {
            "RefinedEulerAngles": made.euler(),
            "X Position": made.points[:, 0],
            "Phase": made.phase - 1,
            "CI": made.phase * 0.7,
        },
        "Header": {"nRows": [rows], "nColumns": [columns], "Step X": [STEP], "Step Y": [STEP]},
        "Header/Phase/1": {
            **_lattice_constants(phase),
            "MaterialName": phase.name,
            "Point Group": "Hexagonal (D6h) [6/mmm]",
        },
    }


def _bruker_datasets(made):
    phase = made.phases[0]
    rows, columns = made.shape
    unused = ["DD", "MAD", "MADPhase", "NIndexedBands", "PCX", "PCY", "RadonBandCount", "RadonQuality"]
    return {
        "Data": {
            **dict.fromkeys([*unused, "X BEAM", "Y BEAM", "Z SAMPLE"], np.zeros(len(made.phase))),
            **dict(zip(("phi1", "PHI", "phi2"), np.degrees(made.euler("a*")).T, strict=True)),
            "X SAMPLE": -made.points[:, 0],
            "Y SAMPLE": made.points[:, 1],
            "Phase": made.phase,
        },
        "Header": {"NROWS": rows, "NCOLS": columns, "Grid Type": "isometric"},
        "Header/Phases/1": {
            "Name": phase.name,
            "IT": phase.space_group,
            "LatticeConstants": phase.cell,
            "AtomPositions/1": "Mg,0,0,0,1,0",
        },
    }
