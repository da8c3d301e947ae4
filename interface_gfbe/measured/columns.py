"""Which columns of a table hold the two orientations, the normal or the trace, the errors and the phases."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from interface_gfbe.errors import InputError
from interface_gfbe.measured.cell_text import MAX_QUOTED_LIST
from interface_gfbe.measured.headings import (
    bare_heading,
    bare_headings,
    find_column_sets,
    find_columns,
    find_labelled_columns,
    find_sided_columns,
)
from interface_gfbe.measured.orientations import ANGLE_POSITIONS, FORM_SIZES, Form

PlaneKind = Literal["normal", "trace"]


def _matrix_headings(letter: str) -> list[str]:
    return [f"{letter}{row}{column}" for row in "123" for column in "123"]


# All headings in these lists are bare, as headings.py defines that. Earlier spellings are tried first.
_ORIENTATION_HEADINGS: list[tuple[Form, list[str]]] = [
    ("euler", ["phi1", "phi", "phi2"]),
    ("euler", ["euler0", "euler1", "euler2"]),
    ("euler", ["euler1", "euler2", "euler3"]),
    ("euler", ["eulerangles0", "eulerangles1", "eulerangles2"]),
    ("euler", ["eulerangles1", "eulerangles2", "eulerangles3"]),
    ("euler", ["avgeulerangles0", "avgeulerangles1", "avgeulerangles2"]),
    ("euler", ["avgeulerangles1", "avgeulerangles2", "avgeulerangles3"]),
    ("quaternion", ["qw", "qx", "qy", "qz"]),
    ("matrix", _matrix_headings("g")),
    ("matrix", _matrix_headings("r")),
    ("matrix", _matrix_headings("m")),
    ("axis-angle", ["axisx", "axisy", "axisz", "angle"]),
]
_NUMBERED_COMPONENTS = ("012", "123")
_VECTOR_COMPONENTS = ("xyz", *_NUMBERED_COMPONENTS)
_NORMAL_WORDS = ("normal", "n", "normals", "facenormals")
# A label that speaks of a normal: "normal" but not "normalised", or a lone "n".
_NORMAL_LABEL = r"normal(?!i[sz])|(?<![a-z])n(?![a-z])"
# A label of a normal that is in a crystal's axes, and not in the sample's.
_CRYSTAL_LABEL = "crystal|hkl|miller"
_TRACE_HEADINGS = [
    ["tracex", "tracey", "tracez"],
    ["tracex", "tracey"],
    ["tx", "ty", "tz"],
    ["tx", "ty"],
    ["traceangle"],
]
_ORIENTATION_ERROR_HEADINGS = ("orientationerror",)
_PLANE_ERROR_HEADINGS = ("planeerror", "normalerror", "traceerror")
_PHASE_HEADINGS = ("phase", "phaseid", "phases", "phasename", "mineral")

# The comments by which DREAM.3D's GBCD triangles file describes its first nine columns.
_TRIANGLE_FILE_COMMENTS = (
    r"1-3:\s*right\shand.*orientation",
    r"4-6:\s*left\shand.*orientation",
    r"7-9:\s*triangle\snormal",
)


@dataclass(frozen=True)
class Layout:
    """What each column of a table holds. Positions count from 0.

    Attributes:
        names: The heading of every column.
        form: How the orientations are written.
        measured: The positions of the numbers of minus, of plus and of the plane, in that order.
        phases: The positions of the phase of minus and of plus. It is empty if the table has none.
        notes: What the user should know about how the table is read.
        dream3d: Whether DREAM.3D wrote the table, which decides how it marks what was not indexed.
        plane: Whether the plane is given by its normal or its trace. A trace is two or three components, or an angle.
        errors: The position of the error of an orientation and of that of the plane, or None for each that is missing.
        echo: Whether the measured columns are copied to the output too.
    """

    names: tuple[str, ...]
    form: Form
    measured: tuple[int, ...]
    phases: tuple[int, ...]
    notes: tuple[str, ...] = ()
    dream3d: bool = False
    plane: PlaneKind = "normal"
    errors: tuple[int | None, int | None] = (None, None)
    echo: bool = False

    @property
    def angle_columns(self) -> list[int]:
        """The positions of the columns that hold the orientations' angles."""
        start_of_plus = FORM_SIZES[self.form]
        minus = [self.measured[i] for i in ANGLE_POSITIONS[self.form]]
        plus = [self.measured[start_of_plus + i] for i in ANGLE_POSITIONS[self.form]]
        return minus + plus

    @property
    def copied_columns(self) -> list[int]:
        """The positions of the columns that are copied to the output."""
        return [i for i in range(len(self.names)) if self.echo or i not in self.measured]


def recognised_layout(names: Sequence[str], form: Form | None) -> Layout | None:
    """Return the layout if the cells of a line are headings that name two orientations, and otherwise None.

    Args:
        names: The cells of the line.
        form: The only form of orientation to look for, or None for any.
    """
    if len(names) < 2 * min(FORM_SIZES.values()):
        return None
    bare = bare_headings(names)
    spellings = [(kind, parts) for kind, parts in _ORIENTATION_HEADINGS if form in (None, kind)]
    for kind, parts in spellings:
        orientation_columns = find_sided_columns(bare, parts)
        if orientation_columns:
            return _layout_around(names, kind, orientation_columns)

    for kind, parts in spellings:
        layout = _labelled_layout(names, kind, parts)
        if layout is not None:
            return layout

    # The label may stand between "euler" and the number, as in "Euler parent 1".
    if form in (None, "euler"):
        for digits in _NUMBERED_COMPONENTS:
            layout = _labelled_layout(names, "euler", digits, label_pattern="euler")
            if layout is not None:
                return layout
    return None


def check_chosen_columns(columns: Sequence[str] | None, form: str) -> None:
    """Refuse an unknown form, or a list for --columns that has the wrong length for it or repeats itself."""
    if form not in FORM_SIZES:
        raise InputError(f"There is no form {form!r}. The forms are {', '.join(FORM_SIZES)}.")
    if columns is None:
        return
    size = _measured_count(form)
    has_repeats = len({column.strip() for column in columns}) < len(columns)
    if has_repeats or len(columns) not in (size, size + 2):
        raise InputError(
            f"--columns needs {size} different names or numbers for the form {form}: {FORM_SIZES[form]} for minus, "
            f"{FORM_SIZES[form]} for plus and 3 for the normal, then 2 for the phases if there are any. It has "
            f"{len(columns)}: {', '.join(columns)[:MAX_QUOTED_LIST]}."
        )


def chosen_layout(names: Sequence[str], form: Form, columns: Sequence[str]) -> Layout | None:
    """Return the layout that the user chose with --columns, or None if the headings lack one of the columns.

    Args:
        names: The headings.
        form: How the orientations are written.
        columns: Those of minus, plus, the normal and perhaps the phases: each a name, or a number counted from 1.
    """
    bare = bare_headings(names)
    positions = []
    for column in columns:
        position = _chosen_position(names, bare, column.strip())
        if position is None:
            return None
        positions.append(position)
    size = _measured_count(form)
    return Layout(
        names=tuple(names),
        form=form,
        measured=tuple(positions[:size]),
        phases=tuple(positions[size:]) or _phase_columns(names),
        errors=_error_columns(names),
    )


def triangle_file_layout(comments: str, width: int) -> Layout | None:
    """Return the layout of DREAM.3D's GBCD triangles file, or None if the comments do not describe one.

    Version 4 adds two phases. Its comment misnumbers them and names left first, but they follow the angles' order.

    Args:
        comments: The text above the first row.
        width: The number of cells in that row.
    """
    names = [f"{angle} ({side} hand)" for side in ("right", "left") for angle in ("phi1", "Phi", "phi2")]
    names += ["nx", "ny", "nz"]
    measured = tuple(range(len(names)))
    if width < len(measured):
        return None
    if not all(re.search(pattern, comments, re.IGNORECASE) for pattern in _TRIANGLE_FILE_COMMENTS):
        return None

    names.append("surface_area")
    phases: tuple[int, ...] = ()
    if width >= len(names) + 2 and re.search(r"column.*hand\sphase", comments, re.IGNORECASE):
        phases = (len(names), len(names) + 1)
        names += ["phase_minus", "phase_plus"]
    names += [default_heading(position) for position in range(len(names), width)]
    return Layout(names=tuple(names[:width]), form="euler", measured=measured, phases=phases)


def default_heading(position: int) -> str:
    """Return the name of a column that has no heading."""
    return f"column_{position + 1}"


def remedy_for_headings(lines: Sequence[str]) -> str:
    """Return what to do about a table that begins with these lines, and whose headings are not recognised."""
    text = " ".join(lines).casefold()
    if "average orientation" in text and "trace" in text:
        return "These boundaries are traces on one section. Export them from OIM again, with their endpoints."
    if re.search(r"quat|(?<![a-z])q_?[0-4]", text):
        return "If they are quaternions, give --form quaternion and --columns, with each one's scalar first."
    return (
        "Name the columns phi1_minus, Phi_minus, phi2_minus, phi1_plus, Phi_plus, phi2_plus, nx, ny, nz, or say which "
        "they are with --columns."
    )


def _measured_count(form: Form) -> int:
    """Return the number of columns for two orientations and a normal."""
    return 2 * FORM_SIZES[form] + 3


def _chosen_position(names: Sequence[str], bare: list[str], column: str) -> int | None:
    """Return the position of a column given by its number, its exact heading or its bare heading, or None."""
    if column.isdecimal():
        number = int(column)
        return number - 1 if 1 <= number <= len(names) else None
    if names.count(column) == 1:
        return names.index(column)
    positions = find_columns(bare, [bare_heading(column)])
    return positions[0] if positions else None


def _labelled_layout(names: Sequence[str], form: Form, parts: Sequence[str], label_pattern: str = "") -> Layout | None:
    """Return the layout if two orientations stand under labels of the user's choice, and otherwise None."""
    found = find_labelled_columns(names, parts, label_pattern)
    if found is None:
        return None
    notes: tuple[str, ...] = ()
    if not found.sides_are_named:
        minus = ", ".join(names[i] for i in found.minus)
        plus = ", ".join(names[i] for i in found.plus)
        notes = (f"Minus is read from {minus}, and plus from {plus}. If that is wrong, give --columns.",)
    return _layout_around(names, form, found.minus + found.plus, side_labels=found.labels, notes=notes)


def _layout_around(
    names: Sequence[str],
    form: Form,
    orientation_columns: list[int],
    side_labels: Sequence[str] = (),
    notes: tuple[str, ...] = (),
) -> Layout:
    """Complete the layout of a table whose orientations are found, by looking for its plane, phases and errors."""
    plane, plane_columns = _plane_columns(names)
    return Layout(
        names=tuple(names),
        form=form,
        measured=(*orientation_columns, *plane_columns),
        phases=_phase_columns(names, side_labels),
        notes=notes,
        plane=plane,
        errors=_error_columns(names),
    )


def _plane_columns(names: Sequence[str]) -> tuple[PlaneKind, list[int]]:
    """Return how the plane is given, and in which columns. A normal says more than a trace, so it comes first."""
    bare = bare_headings(names)
    for word in _NORMAL_WORDS:
        for components in _VECTOR_COMPONENTS:
            positions = find_columns(bare, [word + component for component in components])
            if positions:
                return "normal", positions

    labelled_normals: dict[str, list[int]] = {}
    for components in _VECTOR_COMPONENTS:
        labelled_normals |= find_column_sets(names, components, _NORMAL_LABEL)
    if len(labelled_normals) == 1:
        (label,) = labelled_normals
        if not re.search(_CRYSTAL_LABEL, label):
            return "normal", labelled_normals[label]

    for headings in _TRACE_HEADINGS:
        positions = find_columns(bare, headings)
        if positions:
            return "trace", positions

    qualifier = " that is clearly in the sample" if labelled_normals else ""
    raise InputError(
        f"The table has two orientations but no interface normal{qualifier}. "
        "Add its columns nx, ny and nz, in the sample's axes, or name them with --columns. For a trace on one "
        "section, head the columns trace_x and trace_y, or trace_angle."
    )


def _phase_columns(names: Sequence[str], side_labels: Sequence[str] = ()) -> tuple[int, ...]:
    """Return the positions of the phase of minus and of plus, or nothing if the headings do not tell them.

    Args:
        names: The headings.
        side_labels: The labels of the two orientations, if they have any. Phases with the same labels follow them.
    """
    bare = bare_headings(names)
    bare_labels = bare_headings(side_labels)
    for word in _PHASE_HEADINGS:
        positions = _columns_with_labels(bare, word, bare_labels) or find_sided_columns(bare, [word])
        if positions:
            return tuple(positions)
    for word in _PHASE_HEADINGS:
        found = find_labelled_columns(names, [word])
        if found is not None:
            return (*found.minus, *found.plus) if found.sides_are_named else ()
    return ()


def _columns_with_labels(bare: list[str], word: str, labels: Sequence[str]) -> list[int]:
    """Return the one column for each label that joins it to the word, or nothing unless every label has just one."""
    positions = []
    for label in labels:
        matches = [i for i, name in enumerate(bare) if name in (word + label, label + word)]
        if len(matches) != 1:
            return []
        positions += matches
    return positions


def _error_columns(names: Sequence[str]) -> tuple[int | None, int | None]:
    """Return the positions of the error of an orientation and of the plane, or None for each that is missing."""
    bare = bare_headings(names)

    def first_of(headings: Sequence[str]) -> int | None:
        return next((bare.index(heading) for heading in headings if heading in bare), None)

    return first_of(_ORIENTATION_ERROR_HEADINGS), first_of(_PLANE_ERROR_HEADINGS)
