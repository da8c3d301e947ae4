"""The TEM view of a network as tables for a person to read."""

import numpy as np

from interface_gfbe.job.job import SIDES
from interface_gfbe.network.projection import FAINT, INVISIBLE, VISIBLE, Spot
from interface_gfbe.report.tables.summary import with_nearest
from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.results.tem_view import TemView

SHOWN_REFLECTIONS, SHOWN_MOIRES = 8, 6
_MARKS = {VISIBLE: "  ", FAINT: " f", INVISIBLE: " x"}


def _lines_table(view: TemView) -> Table:
    seen, network = view.projection, view.projection.pattern.network
    beam, x = network.describe_direction("beam", view.beam), network.describe_direction("x", seen.axes[0])
    facts = [(f"beam in {side}", with_nearest(beam[f"beam_{side}"], beam[f"beam_{side}_nearest"])) for side in SIDES]
    facts.append(("image x", with_nearest(x["x_minus"], x["x_minus_nearest"]) + " of minus"))
    facts.append(("interface", f"normal {seen.interface_tilt:.2f} deg from the beam" + ", so edge-on" * seen.edge_on))
    rows = [
        [str(i), network.reference.minus.label(array.burgers), number(array.step_height, 2), lines.view]
        + [
            number(lines.spacing, 2),
            number(lines.angle, 1),
            number(lines.length, 2),
            number(np.hypot(*lines.burgers), 2),
        ]
        for i, (array, lines) in enumerate(zip(network.arrays, view.lines, strict=True), 1)
    ]
    header = ["", "b (minus)", "h/A", "seen", "spacing/A", "angle/deg", "segment/A", "b in image/A"]
    title = "{} (minus) / {} (plus) in projection".format(*(side.crystal.name for side in network.reference.sides))
    return Table(title, facts, header, rows, "Angles are anticlockwise from x." if rows else "There are no lines.")


def _contrast_table(view: TemView, limit: int | None) -> Table:
    def cells(spot: Spot) -> list[str]:
        pairs = zip(np.abs(spot.products), spot.contrasts, strict=True)
        return [f"{b:.2f} ({cross:.2f}){_MARKS[contrast]}" for (b, cross), contrast in pairs]

    shown = [spot for side in (0, 1) for spot in [own for own in view.reflections if own.side == side][:limit]]
    rows = [[SIDES[s.side], f"g = {view.label(s)}", number(1 / np.linalg.norm(s.g)), *cells(s)] for s in shown]
    more = f" {len(view.reflections) - len(shown)} more reflections are shown by --all."
    return Table(
        "Contrast: |g.b| (|g.(b x u)|)",
        header=["", "reflection", "d/A", *(f"array {i}" for i in range(1, len(view.lines) + 1))],
        rows=rows,
        remark="x is invisible, and f faint." + more * (len(shown) < len(view.reflections)),
    )


def _telling_table(view: TemView) -> Table:
    facts = []
    for (first, second), spot in view.projection.telling.items():
        text = "No low reflection shows one and hides the other."
        if spot is not None:
            shown, hidden = sorted((first, second), key=lambda m: spot.contrasts[m] != VISIBLE)
            text = f"g = {view.label(spot)} of {SIDES[spot.side]} shows {shown + 1}, and leaves {hidden + 1} "
            text += spot.contrasts[hidden] + f". It needs a tilt of {spot.tilt:.0f} deg" * (
                spot not in view.reflections
            )
        facts.append((f"{first + 1} and {second + 1}", text.rstrip(".") + "."))
    return Table("To tell arrays apart", facts)


def _moire_table(view: TemView, limit: int | None) -> Table:
    rows = [
        [f"g = {view.label(m.minus)}", f"g = {view.label(m.plus, m.sign)}", number(float(np.linalg.norm(m.delta)), 5)]
        + [number(m.spacing, 2), number(m.angle, 1), number(m.off_normal, 2)]
        for m in view.moires[:limit]
    ]
    remark = "Fringes show only where the crystals overlap, so not edge-on. " * (view.projection.edge_on and bool(rows))
    remark += f"{len(view.moires) - len(rows)} more are shown by --all." * (len(rows) < len(view.moires))
    header = ["minus", "plus", "|Delta-g|/(1/A)", "fringes/A", "angle/deg", "Delta-g^normal/deg"]
    return Table("Moire fringes", header=header, rows=rows, remark=remark if rows else "No two reflections lie close.")


def tem_tables(view: TemView, *, everything: bool = False, warnings: bool = True) -> Tables:
    tables = [_lines_table(view)]
    tables += (
        [_contrast_table(view, None if everything else SHOWN_REFLECTIONS)] if view.lines and view.reflections else []
    )
    tables += [_telling_table(view)] * (len(view.lines) > 1)
    tables.append(_moire_table(view, None if everything else SHOWN_MOIRES))
    return Tables(tables + [Table(remark=f"Warning: {warning}") for warning in view.warnings if warnings])
