"""Tables of partial modes, of gliding modes with their twins, and of what chosen modes carry."""

import numpy as np

from interface_gfbe.job.job import settings_of
from interface_gfbe.reference.twinning import Twin
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result

SHOWN_PARTIAL_MODES, SHOWN_BESIDE_NETWORK = 8, 2
# Degrees. A smaller inclination, or departure from a twin, is none.
SHOWN_TURN = 5e-4


def _twin_text(twin: Twin) -> str:
    kind = twin.type if twin.type == "compound" else f"type {twin.type}"
    away = f", {twin.departure:.2f} deg from the stated relationship" * (twin.departure > SHOWN_TURN)
    return f"K1 {twin.K1}, eta1 {twin.eta1}, K2 {twin.K2}, eta2 {twin.eta2}, shear {twin.shear:.4f}, {kind}{away}"


def gliding_tables(result: Result, *, brief: bool) -> list[Table]:
    modes = result.gliding[: SHOWN_BESIDE_NETWORK if brief else None]
    rows = [
        [
            str(i),
            result.reference.minus.label(mode.burgers),
            *map(number, (mode.burgers_length, mode.step_height, mode.coupling_factor)),
            number(mode.shuffle, 2),
            number(mode.barrier, 1),
            str(mode.copies),
            mode.kind,
        ]
        for i, mode in enumerate(modes, 1)
    ]
    header = ["", "Burgers vector", "length/A", "step/A", "shear", "shuffle/A", "barrier/A^3", "copies", "kind"]
    remarks = [*result.mode_notes] + ["--all shows the rest."] * (len(modes) < len(result.gliding))
    tables = [Table("Gliding modes" + ", likeliest first" * bool(rows), (), header, rows, " ".join(remarks))]
    if twins := [(str(i), _twin_text(mode.twin)) for i, mode in enumerate(modes, 1) if mode.twin]:
        tables.append(Table("The twins that they grow, in indices of minus", twins))
    return tables


def partial_table(result: Result, limit: int | None) -> Table:
    modes, shift = result.partial_modes, result.rigid_shift
    rows = [
        [str(i), result.reference.minus.label(mode.burgers)]
        + [*map(number, (mode.burgers_length, mode.step_height, mode.step_minus, mode.step_plus)), mode.kind]
        for i, mode in enumerate(modes[:limit], 1)
    ]
    remarks = [f"The first {len(rows)} are shown; --all shows the rest."] * (len(rows) < len(modes))
    if shift is not None:
        remarks.append(
            f"Those of glide planes and screw axes hold with plus shifted by ({number(shift[0])}, {number(shift[1])}) "
            "A along e1 and e2, which keeps the most symmetry in the terrace and then makes them shortest."
        )
    header = ["", "b (minus)", "|b|/A", "h/A", "h-/A", "h+/A", "kind"]
    return Table(f"{len(modes)} partial mode{'s' * (len(modes) > 1)}", (), header, rows, " ".join(remarks))


def carried_table(result: Result) -> Table:
    title = "What the chosen modes carry"
    if result.carried is None:
        return Table(title, remark="Not worked out: under a free geometry, that takes the geometry of a network.")
    saved = result.carried.entries(result.reference)
    rows = [
        [str(i), "carries nothing", *"-" * 5]
        if a is None
        else [str(i), a["b_minus"], *map(number, (float(np.linalg.norm(a["b"])), a["h"], a["spacing"]))]
        + [number(a["character"], 1), a["line_minus"]]
        for i, a in enumerate(saved["arrays"], 1)
    ]
    pairs = zip(saved["strains"], saved["strain_axes_minus"], strict=True)
    turn, steps = np.array(saved["rotation_vector"]), float(np.linalg.norm(saved["step_left_over"]))
    angle = float(np.linalg.norm(turn))
    axis = f" about ({', '.join(map(number, turn / angle))}) in the frame" if angle else ""
    facts = [
        ("strain left", ", ".join(f"{number(100 * size, 4)}% along {along}" for size, along in pairs)),
        ("rotation left", f"{angle:.4f} deg{axis}"),
    ]
    if saved["share"] is not None:
        facts.insert(0, ("carried", f"{number(100 * saved['share'], 1)}% of the Burgers content"))
    if steps:
        facts.append(("steps left", f"{steps:.4g} A per A: with these lines alone, the plane is not the stated one"))
    header = ["", "Burgers vector", "length/A", "step/A", "spacing/A", "character/deg", "line direction"]
    return Table(title, facts, header, rows, "Strain and rotation are those of plus, on a rigid minus.")


def further_tables(result: Result, *, listing: bool, everything: bool) -> list[Table]:
    """In a ``listing`` of modes, all of them. Beside a network, the first gliding modes of a twin or an incline."""
    tables = [carried_table(result)] if settings_of(result.job).modes.carry else []
    if listing:
        tables += [partial_table(result, None if everything else SHOWN_PARTIAL_MODES)] if result.partial_modes else []
        return tables + gliding_tables(result, brief=False)
    inclined = bool(result.networks) and result.best.inclination > SHOWN_TURN
    return tables + (gliding_tables(result, brief=True) if result.gliding and (inclined or result.twin) else [])
