"""The atoms, interfaces and lines of a measured frame, in files that OVITO and ParaView open.

Grains, interfaces and lines have the numbers of the tables, and -1 stands for none. No text of the user's goes into
these files. ParaView knows nothing of periodic boxes, so all that its files hold is folded into the box.
"""

from pathlib import Path

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import FrameDetail, MeasuredFrame, MeasuredLine
from interface_gfbe.atoms.analysis.layout import box_shifts, pieces_in_box
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.text_columns import (
    decimal_columns,
    integer_bound,
    integer_column,
    join_columns,
    symbol_column,
)
from interface_gfbe.atoms.io.vtk_xml import write_poly_data
from interface_gfbe.atoms.io.writers import CHUNK_ATOMS, format_numbers

# The colours in which OVITO shows lines whose step is up, down, and zero or not seen, as red, green and blue.
UP_COLOUR = (0.84, 0.37, 0.0)
DOWN_COLOUR = (0.0, 0.38, 0.66)
LEVEL_COLOUR = (0.0, 0.48, 0.35)
# Corners of an interface's faces that agree to this many decimals of an angstrom are one point of its mesh.
CORNER_DECIMALS = 2


def frame_file_names(suffix: str = "") -> tuple[str, ...]:
    """Return the names of the files that ``write_frame_files`` writes."""
    return (
        f"atoms{suffix}.extxyz",
        f"lines{suffix}.ca",
        f"atoms{suffix}.vtp",
        f"lines{suffix}.vtp",
        f"interfaces{suffix}.vtp",
    )


def write_frame_files(
    folder: Path, suffix: str, atoms: AtomFrame, measured: MeasuredFrame, detail: FrameDetail
) -> None:
    """Write one frame for OVITO and for ParaView.

    Args:
        folder: An existing folder.
        suffix: It ends the stem of each name. Both programs open files with ".0", ".1" and so on as one series.
        atoms: The frame's atoms.
        measured, detail: What was found in them.
    """
    extxyz, crystal_analysis, atoms_vtk, lines_vtk, interfaces_vtk = frame_file_names(suffix)
    _write_extxyz(folder / extxyz, atoms, detail)
    (folder / crystal_analysis).write_text(_crystal_analysis_text(measured), encoding="ascii", newline="\n")
    _write_atoms_vtk(folder / atoms_vtk, atoms, measured, detail)
    _write_lines_vtk(folder / lines_vtk, measured)
    _write_interfaces_vtk(folder / interfaces_vtk, measured, detail)


def _whole_columns(atoms: AtomFrame, detail: FrameDetail) -> dict[str, Array]:
    """Return the whole numbers that each atom has, by name."""
    ids = {} if atoms.ids is None else {"id": atoms.ids}
    return {**ids, "grain": detail.grain, "interface": detail.interface, "line": detail.line}


def _type_numbers(atoms: AtomFrame) -> Array:
    """Return (n,) the atomic numbers, or the file's own type numbers if the elements are not known."""
    import gemmi

    if atoms.knows_elements:
        numbers = [gemmi.Element(name).atomic_number for name in atoms.species]
    elif all(name.isdigit() for name in atoms.species):
        numbers = [int(name) for name in atoms.species]
    else:
        # Only some of the elements are known, so the species are counted anew.
        numbers = list(range(1, len(atoms.species) + 1))
    return np.array(numbers, np.int32)[atoms.types]


def _write_extxyz(path: Path, atoms: AtomFrame, detail: FrameDetail) -> None:
    """Write the atoms in the order and at the places that they came with."""
    whole = _whole_columns(atoms, detail)
    if not atoms.knows_elements:
        whole = {"type": _type_numbers(atoms), **whole}
    properties = ["species:S:1"] if atoms.knows_elements else []
    properties += ["pos:R:3", *(f"{name}:I:1" for name in whole)]
    if atoms.energies is not None:
        properties.append("energies:R:1")
    keys = [
        f'Lattice="{format_numbers(atoms.cell.ravel())}"',
        f'Origin="{format_numbers(atoms.origin)}"',
        f"Properties={':'.join(properties)}",
        f'pbc="{" ".join("T" if repeats else "F" for repeats in atoms.periodic)}"',
    ]
    if atoms.timestep is not None:
        keys.append(f"Timestep={atoms.timestep}")

    largest_coordinate = integer_bound(atoms.positions)
    largest_energy = 0 if atoms.energies is None else integer_bound(atoms.energies)
    bounds = {name: integer_bound(values) for name, values in whole.items()}
    with path.open("wb") as stream:
        stream.write(f"{len(atoms)}\n{' '.join(keys)}\n".encode())
        for start in range(0, len(atoms), CHUNK_ATOMS):
            chunk = slice(start, start + CHUNK_ATOMS)
            columns = [symbol_column(atoms.species, atoms.types[chunk])] if atoms.knows_elements else []
            columns.append(decimal_columns(atoms.positions[chunk], largest_coordinate))
            for name, values in whole.items():
                columns.append(integer_column(np.abs(values[chunk]), bounds[name], is_negative=values[chunk] < 0))
            if atoms.energies is not None:
                columns.append(decimal_columns(atoms.energies[chunk, None], largest_energy))
            stream.write(join_columns(*columns))


def _write_atoms_vtk(path: Path, atoms: AtomFrame, measured: MeasuredFrame, detail: FrameDetail) -> None:
    """Write the atoms as points, folded into the box."""
    columns = {
        "atomic_number" if atoms.knows_elements else "type": _type_numbers(atoms),
        **_whole_columns(atoms, detail),
    }
    if atoms.energies is not None:
        columns["energy"] = atoms.energies
    points = (atoms.positions + box_shifts(atoms.positions, measured)).astype(np.float32)
    write_poly_data(path, points, "Verts", np.ones(len(atoms), np.int32), point_data=columns)


def numbered_lines(measured: MeasuredFrame) -> list[tuple[int, MeasuredLine]]:
    """Return each of a frame's lines with its interface's number. A line's own number is its place in this list."""
    return [(number, line) for number, interface in enumerate(measured.interfaces) for line in interface.lines]


def _write_lines_vtk(path: Path, measured: MeasuredFrame) -> None:
    """Write a path for each piece of a line or a partial. An h that no atom shows, as of any partial, is NaN."""
    pieces = []
    whole_rows = []
    real_rows = []
    for number, (interface, line) in enumerate(numbered_lines(measured)):
        paths = [(-1, line.points, line.b, np.nan if line.h is None else line.h)]
        paths += [(index, partial.points, partial.b, np.nan) for index, partial in enumerate(line.partials)]
        for partial_number, points, b, h in paths:
            for piece in pieces_in_box(points, measured):
                pieces.append(piece)
                whole_rows.append([number, interface, partial_number])
                real_rows.append([*b, h])
    whole = np.array(whole_rows, np.int32).reshape(-1, 3)
    real = np.array(real_rows, float).reshape(-1, 4)
    columns = {"line": whole[:, 0], "interface": whole[:, 1], "partial": whole[:, 2], "b": real[:, :3], "h": real[:, 3]}
    sizes = np.array([len(piece) for piece in pieces], int)
    # b means nothing without the way that its line runs.
    directions = [np.gradient(piece, axis=0) for piece in pieces]
    sense = np.vstack([np.zeros((0, 3)), *directions])
    sense /= np.maximum(np.linalg.norm(sense, axis=1, keepdims=True), np.finfo(float).tiny)
    points = np.vstack([np.zeros((0, 3)), *pieces])
    write_poly_data(path, points, "Lines", sizes, point_data={"sense": sense}, cell_data=columns)


def _write_interfaces_vtk(path: Path, measured: MeasuredFrame, detail: FrameDetail) -> None:
    """Write each face of the interfaces as two triangles, which share their corners so that they can be smoothed."""
    faces = np.concatenate([np.zeros((0, 4, 3)), *detail.surfaces])
    corners = (faces + box_shifts(faces.mean(axis=1), measured)[:, None]).reshape(-1, 3)
    # Adding zero turns -0.0 into 0.0. Whole rows are compared as bytes, which is several times as fast.
    rounded = (corners.round(CORNER_DECIMALS) + 0.0).astype(np.float32)
    _, first, point_of_corner = np.unique(rounded.view("V12").ravel(), return_index=True, return_inverse=True)
    triangles = point_of_corner.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

    interfaces = measured.interfaces
    owner = np.repeat(np.arange(len(interfaces), dtype=np.int32), [2 * len(surface) for surface in detail.surfaces])
    energies = [np.nan if interface.energy is None else interface.energy for interface in interfaces]
    columns = {
        "interface": owner,
        "minus": np.array([interface.grains[0] for interface in interfaces], np.int32)[owner],
        "plus": np.array([interface.grains[1] for interface in interfaces], np.int32)[owner],
        "disorientation": np.array([interface.disorientation for interface in interfaces], np.float32)[owner],
        "energy": np.array(energies, np.float32)[owner],
    }
    points = corners[first].astype(np.float32)
    sizes = np.full(len(triangles), 3)
    write_poly_data(path, points, "Polys", sizes, connectivity=triangles.ravel(), cell_data=columns)


def step_colour(h: float | None) -> tuple[float, float, float]:
    """Return the colour in which OVITO shows a line that has this step."""
    if h is None or round(h, 3) == 0:
        return LEVEL_COLOUR
    return UP_COLOUR if h > 0 else DOWN_COLOUR


def _structure_type_lines(number: int, h: float | None) -> list[str]:
    """Return the part of a CA file that defines the crystal structure of the lines that have one step."""
    colour = format_numbers(step_colour(h))
    return [
        f"STRUCTURE_TYPE {number}",
        f"NAME step{number}",
        "FULL_NAME no step seen" if h is None else f"FULL_NAME h = {h:.3f}",
        f"COLOR {colour}",
        "TYPE LATTICE",
        "BURGERS_VECTOR_FAMILIES 1",
        "BURGERS_VECTOR_FAMILY ID 0",
        "Other",
        "0 0 0",
        colour,
        "END_STRUCTURE_TYPE",
    ]


def _crystal_analysis_text(measured: MeasuredFrame) -> str:
    """Return the lines in the format in which OVITO saves dislocations.

    That format has no place for a step. So the lines of each step get a "crystal structure" and a "cluster" of their
    own, whose name gives h. Its axes are the file's, so that b is in angstrom.
    """
    lines = [line for _, line in numbered_lines(measured)]
    steps = [None if line.h is None else round(line.h, 3) + 0.0 for line in lines]
    # OVITO wants one structure even if there is no line.
    number_of_step = {h: number for number, h in enumerate(dict.fromkeys(steps or [None]), 1)}

    text = ["CA_FILE_VERSION 6", "CA_LIB_VERSION 0.0.0", f"STRUCTURE_TYPES {len(number_of_step)}"]
    for h, number in number_of_step.items():
        text += _structure_type_lines(number, h)
    text += [f"SIMULATION_CELL_ORIGIN {format_numbers(measured.origin)}", "SIMULATION_CELL_MATRIX"]
    text += [format_numbers(row) for row in measured.cell.T]
    text.append("PBC_FLAGS " + " ".join(str(int(repeats)) for repeats in measured.periodic))
    text.append(f"CLUSTERS {len(number_of_step)}")
    for h, number in number_of_step.items():
        text += [f"CLUSTER {number}", f"CLUSTER_STRUCTURE {number}", "CLUSTER_ORIENTATION", "1 0 0", "0 1 0", "0 0 1"]
        text += [f"CLUSTER_COLOR {format_numbers(step_colour(h))}", "CLUSTER_SIZE 0", "END_CLUSTER"]
    text += ["CLUSTER_TRANSITIONS 0", f"DISLOCATIONS {len(lines)}"]
    for number, (line, h) in enumerate(zip(lines, steps, strict=True)):
        text += [str(number), format_numbers(line.b), str(number_of_step[h]), str(len(line.points))]
        text += [format_numbers(point) for point in line.points]
    return "\n".join([*text, "DISLOCATION_JUNCTIONS", *_junction_lines(measured), ""])


def _junction_lines(measured: MeasuredFrame) -> list[str]:
    """Return the rings by which a CA file tells which ends of lines meet.

    An end is (is_last, number of the line). Each names the next end at its node, and the last of them the first. The
    file gives a line's last end before its first.
    """
    lines = numbered_lines(measured)
    ends_at: dict[tuple, list[tuple[int, int]]] = {}
    for number, (interface, line) in enumerate(lines):
        for is_last, node in zip((0, 1), line.nodes, strict=True):
            if node is not None:
                place: tuple = ("node", interface, node)
            else:
                place = ("rim", number, is_last) if line.shape == "open" else ("closed", number)
            ends_at.setdefault(place, []).append((is_last, number))
    following: dict[tuple[int, int], tuple[int, int]] = {}
    for ends in ends_at.values():
        following.update(zip(ends, [*ends[1:], ends[0]], strict=True))
    return ["{} {}".format(*following[is_last, number]) for number in range(len(lines)) for is_last in (1, 0)]
