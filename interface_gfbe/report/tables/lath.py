"""The table of a precipitate's faces."""

from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.report.tables.phrases import with_nearest
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import misfit_per_cell
from interface_gfbe.solver.side_faces import Lath
from interface_gfbe.solver.validity import range_warnings


def face_names(lath: Lath) -> list[str]:
    """Return "broad", "side 1" and so on."""
    return ["broad", *(f"side {count}" for count in range(1, len(lath.faces)))]


def _axis_facts(lath: Lath) -> list[tuple[str, str]]:
    """Return the long axis in both crystals."""
    broad_face = lath.faces[0]
    saved = broad_face.describe_direction("axis", broad_face.orientations[0] @ lath.axis)
    in_minus, in_plus = (with_nearest(saved[key], saved[f"{key}_nearest"]) for key in ("axis_minus", "axis_plus"))
    return [("long axis", f"{in_minus} of minus"), ("", f"{in_plus} of plus")]


def _lines_table(lath: Lath) -> Table:
    """Return a row for each array on each face."""
    rows = []
    for name, face in zip(face_names(lath), lath.faces, strict=True):
        axis = face.orientations[0] @ lath.axis
        for array in face.arrays:
            rows.append(
                [
                    name,
                    face.reference.minus.label(array.burgers),
                    number(array.mode.burgers_length),
                    number(array.step_height),
                    number(array.spacing, 1),
                    number(float(acute_angle(array.line, axis)), 1),
                ]
            )
    header = ["face", "Burgers vector", "length/A", "step/A", "spacing/A", "from the axis/deg"]
    return Table("Lines on those faces", header=header, rows=rows)


def lath_tables(result: Result) -> list[Table]:
    """Return the tables of the faces that bound a precipitate with the result's habit plane, and of their lines."""
    lath = result.lath
    if lath is None:
        return []
    planes = [face.describe_plane() for face in lath.faces]
    columns = {
        "face": face_names(lath),
        "plane of minus": [
            with_nearest(plane["plane_minus_indices"], plane["plane_minus_nearest"]) for plane in planes
        ],
        "angle/deg": [number(angle, 1) for angle in lath.angles.tolist()],
        "terrace": [face.reference.minus.terrace_label for face in lath.faces],
        "misfit/A^3": [number(misfit_per_cell(face)) for face in lath.faces],
    }
    axis_kind = "invariant line" if lath.is_invariant else "direction of least misfit"
    remark = (
        f"The long axis is the broad face's {axis_kind}, and each angle is a turn about it from that face. "
        "Misfit is no energy, so it gives no aspect ratio."
    )
    outside = [name for name, face in zip(face_names(lath), lath.faces, strict=True) if range_warnings(face)]
    if outside:
        remark += f" Outside the range of the theory, so that separate lines may not be seen: {', '.join(outside)}."
    title = "Faces of a precipitate in the best network's orientation"
    return [Table.from_columns(title, columns, facts=_axis_facts(lath), remark=remark), _lines_table(lath)]
