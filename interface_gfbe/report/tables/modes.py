"""Tables of modes: translation modes, partial modes, gliding modes with their twins, and what chosen modes carry."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from interface_gfbe.job.job import settings_of
from interface_gfbe.reference.twinning import Twin
from interface_gfbe.report.tables.phrases import NEGLIGIBLE_ANGLE, joined_numbers, noun_for, row_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result

# The most rows of each kind that are printed without --all.
SHOWN_MODES = 20
SHOWN_PARTIAL_MODES = 8
SHOWN_GLIDING_MODES_BESIDE_NETWORK = 2


def modes_table(result: Result, limit: int | None = SHOWN_MODES) -> Table:
    """Return the first ``limit`` translation modes of the reference state, or all of them for None."""
    modes = result.modes
    rows = []
    for rank, mode in enumerate(modes[:limit], 1):
        saved = mode.as_dict(result.reference)
        rows.append(
            [
                str(rank),
                saved["b_minus"],
                number(mode.burgers_length),
                number(saved["h"]),
                number(saved["h_minus"]),
                number(saved["h_plus"]),
                number(saved["h_overlap"]),
                number(saved["coupling_factor"]),
                saved["t_minus_indices"],
                saved["t_plus_indices"],
            ]
        )
    return Table(
        f"{len(modes)} modes with |b| <= {modes.max_burgers:.4g} A and |h| <= {modes.max_step:.4g} A",
        header=["", "b (minus)", "|b|/A", "h/A", "h-/A", "h+/A", "overlap/A", "|b|/h", "t-", "t+"],
        rows=rows,
        remark=f"The first {len(rows)} are shown; --all shows the rest." if len(rows) < len(modes) else "",
    )


def special_mode_tables(result: Result, *, listing: bool, everything: bool) -> list[Table]:
    """Return the tables of carried, partial and gliding modes that apply to a result.

    Args:
        result: What ``solve`` or ``list_modes`` returned.
        listing: Whether the modes are being listed, in which case every table is given. Otherwise the tables stand
            beside a network, and only a twin or an inclined interface gets its first gliding modes.
        everything: Whether to list all partial modes.
    """
    tables = []
    if settings_of(result.job).modes.carry:
        tables.append(_carried_table(result))
    if listing:
        if result.partial_modes:
            tables.append(_partial_modes_table(result, limit=None if everything else SHOWN_PARTIAL_MODES))
        return tables + _gliding_tables(result, limit=None)
    is_inclined = bool(result.networks) and result.best.inclination > NEGLIGIBLE_ANGLE
    if result.gliding and (is_inclined or result.twin):
        tables += _gliding_tables(result, limit=SHOWN_GLIDING_MODES_BESIDE_NETWORK)
    return tables


def _twin_text(twin: Twin) -> str:
    """Return the twinning elements, the shear and the type of a twin."""
    kind = twin.type if twin.type == "compound" else f"type {twin.type}"
    text = f"K1 {twin.K1}, eta1 {twin.eta1}, K2 {twin.K2}, eta2 {twin.eta2}, shear {twin.shear:.4f}, {kind}"
    if twin.departure > NEGLIGIBLE_ANGLE:
        text += f", {twin.departure:.2f} deg from the stated relationship"
    return text


def _gliding_tables(result: Result, limit: int | None) -> list[Table]:
    """Return the first ``limit`` gliding modes, and a second table if any of them grows a twin."""
    modes = result.gliding[:limit]
    columns = {
        "": row_numbers(len(modes)),
        "Burgers vector": [result.reference.minus.label(mode.burgers) for mode in modes],
        "length/A": [number(mode.burgers_length) for mode in modes],
        "step/A": [number(mode.step_height) for mode in modes],
        "shear": [number(mode.coupling_factor) for mode in modes],
        "shuffle/A": [number(mode.shuffle, 2) for mode in modes],
        "barrier/A^3": [number(mode.barrier, 1) for mode in modes],
        "copies": [str(mode.copies) for mode in modes],
        "kind": [mode.kind for mode in modes],
    }
    remarks = list(result.mode_notes)
    if len(modes) < len(result.gliding):
        remarks.append("--all shows the rest.")
    title = "Gliding modes, likeliest first" if modes else "Gliding modes"
    tables = [Table.from_columns(title, columns, remark=" ".join(remarks))]

    twins = [(str(rank), _twin_text(mode.twin)) for rank, mode in enumerate(modes, 1) if mode.twin]
    if twins:
        tables.append(Table("The twins that they grow, in indices of minus", twins))
    return tables


def _partial_modes_table(result: Result, limit: int | None) -> Table:
    """Return the first ``limit`` modes that are not translation modes."""
    count = len(result.partial_modes)
    modes = result.partial_modes[:limit]
    columns = {
        "": row_numbers(len(modes)),
        "b (minus)": [result.reference.minus.label(mode.burgers) for mode in modes],
        "|b|/A": [number(mode.burgers_length) for mode in modes],
        "h/A": [number(mode.step_height) for mode in modes],
        "h-/A": [number(mode.step_minus) for mode in modes],
        "h+/A": [number(mode.step_plus) for mode in modes],
        "kind": [mode.kind for mode in modes],
    }
    remarks = []
    if len(modes) < count:
        remarks.append(f"The first {len(modes)} are shown; --all shows the rest.")
    shift = result.rigid_shift
    if shift is not None:
        remarks.append(
            f"Those of glide planes and screw axes hold with plus shifted by ({joined_numbers(shift[:2])}) "
            "A along e1 and e2, which keeps the most symmetry in the terrace and then makes them shortest."
        )
    title = f"{count} partial {noun_for(count, 'mode', 'modes')}"
    return Table.from_columns(title, columns, remark=" ".join(remarks))


def _carried_table(result: Result) -> Table:
    """Return the arrays of the modes that the job's ``carry`` names, and the content that they leave over."""
    title = "What the chosen modes carry"
    if result.carried is None:
        return Table(title, remark="Not worked out: under a free geometry, that takes the geometry of a network.")
    saved = result.carried.entries(result.reference)
    rows = []
    for rank, array in enumerate(saved["arrays"], 1):
        if array is None:
            rows.append([str(rank), "carries nothing", "-", "-", "-", "-", "-"])
            continue
        rows.append(
            [
                str(rank),
                array["b_minus"],
                number(float(np.linalg.norm(array["b"]))),
                number(array["h"]),
                number(array["spacing"]),
                number(array["character"], 1),
                array["line_minus"],
            ]
        )
    return Table(
        title,
        facts=_left_over_facts(saved),
        header=["", "Burgers vector", "length/A", "step/A", "spacing/A", "character/deg", "line direction"],
        rows=rows,
        remark="Strain and rotation are those of plus, on a rigid minus.",
    )


def _left_over_facts(saved: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the strain, the rotation and the steps that the carried modes do not take up."""
    facts = []
    if saved["share"] is not None:
        facts.append(("carried", f"{number(100 * saved['share'], 1)}% of the Burgers content"))

    principal_strains = zip(saved["strains"], saved["strain_axes_minus"], strict=True)
    strain_texts = [f"{number(100 * strain, 4)}% along {axis}" for strain, axis in principal_strains]
    facts.append(("strain left", ", ".join(strain_texts)))

    rotation_vector = np.array(saved["rotation_vector"])
    angle = float(np.linalg.norm(rotation_vector))
    rotation_text = f"{angle:.4f} deg"
    if angle:
        rotation_text += f" about ({joined_numbers(rotation_vector / angle)}) in the frame"
    facts.append(("rotation left", rotation_text))

    steps = float(np.linalg.norm(saved["step_left_over"]))
    if steps:
        facts.append(("steps left", f"{steps:.4g} A per A: with these lines alone, the plane is not the stated one"))
    return facts
