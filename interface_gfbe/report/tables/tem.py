"""The tables of ``gfbe tem``: the lines in projection, their diffraction contrast, and moire fringes."""

import numpy as np

from interface_gfbe.job.job import SIDES
from interface_gfbe.network.projection import FAINT, INVISIBLE, VISIBLE, Spot
from interface_gfbe.report.tables.phrases import crystals_title, row_numbers, with_nearest
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.results.tem_view import TemView

# The most that are printed without --all: reflections of each crystal, and sets of moire fringes.
SHOWN_REFLECTIONS = 8
SHOWN_MOIRES = 6

# What follows g.b in a cell. All are equally long, so that the numbers line up.
_CONTRAST_SUFFIXES = {VISIBLE: "  ", FAINT: " f", INVISIBLE: " x"}


def tem_tables(view: TemView, *, everything: bool = False, warnings: bool = True) -> Tables:
    """Return the tables of a network as seen along a beam. With ``everything``, no list is cut."""
    tables = [_lines_table(view)]
    if view.lines and view.reflections:
        tables.append(_contrast_table(view, limit=None if everything else SHOWN_REFLECTIONS))
    if len(view.lines) > 1:
        tables.append(_distinguishing_table(view))
    tables.append(_moire_table(view, limit=None if everything else SHOWN_MOIRES))
    if warnings:
        tables += warning_paragraphs(view.warnings)
    return Tables(tables)


def _orientation_facts(view: TemView) -> list[tuple[str, str]]:
    """Return the beam in indices of each crystal, the image's x axis, and the tilt of the interface."""
    projection = view.projection
    network = projection.pattern.network
    beam = network.describe_direction("beam", view.beam)
    facts = [(f"beam in {side}", with_nearest(beam[f"beam_{side}"], beam[f"beam_{side}_nearest"])) for side in SIDES]
    image_x = network.describe_direction("x", projection.axes[0])
    facts.append(("image x", with_nearest(image_x["x_minus"], image_x["x_minus_nearest"]) + " of minus"))
    edge_on = ", so edge-on" if projection.edge_on else ""
    facts.append(("interface", f"normal {projection.interface_tilt:.2f} deg from the beam{edge_on}"))
    film = view.result.film
    if film is not None:
        facts.append(("film", f"{film.thickness:.10g} A thick, with {film.relaxation:.0%} of its misfit relieved"))
    return facts


def _lines_table(view: TemView) -> Table:
    """Return each array as it appears in the image."""
    network = view.projection.pattern.network
    minus, plus = network.reference.sides
    columns = {
        "": row_numbers(len(network.arrays)),
        "b (minus)": [minus.label(array.burgers) for array in network.arrays],
        "h/A": [number(array.step_height, 2) for array in network.arrays],
        "seen": [seen.view for seen in view.lines],
        "spacing/A": [number(seen.spacing, 2) for seen in view.lines],
        "angle/deg": [number(seen.angle, 1) for seen in view.lines],
        "segment/A": [number(seen.length, 2) for seen in view.lines],
        "b in image/A": [number(np.hypot(*seen.burgers), 2) for seen in view.lines],
    }
    title = f"{crystals_title(minus.crystal, plus.crystal)} in projection"
    remark = "Angles are anticlockwise from x." if network.arrays else "There are no lines."
    return Table.from_columns(title, columns, facts=_orientation_facts(view), remark=remark)


def _contrast_row(view: TemView, spot: Spot) -> list[str]:
    """Return a reflection, its plane spacing, and |g.b| and |g.(b x u)| of each array."""
    row = [SIDES[spot.side], f"g = {view.label(spot)}", number(1 / np.linalg.norm(spot.g))]
    for (g_dot_b, g_dot_b_cross_u), contrast in zip(np.abs(spot.products), spot.contrasts, strict=True):
        row.append(f"{g_dot_b:.2f} ({g_dot_b_cross_u:.2f}){_CONTRAST_SUFFIXES[contrast]}")
    return row


def _contrast_table(view: TemView, limit: int | None) -> Table:
    """Return the invisibility criteria under the first ``limit`` reflections of each crystal."""
    rows = []
    for side in (0, 1):
        spots = [spot for spot in view.reflections if spot.side == side]
        rows += [_contrast_row(view, spot) for spot in spots[:limit]]
    remark = "x is invisible, and f faint."
    if len(rows) < len(view.reflections):
        remark += f" {len(view.reflections) - len(rows)} more reflections are shown by --all."
    array_headings = [f"array {rank}" for rank in row_numbers(len(view.lines))]
    header = ["", "reflection", "d/A", *array_headings]
    return Table("Contrast: |g.b| (|g.(b x u)|)", header=header, rows=rows, remark=remark)


def _distinguishing_text(view: TemView, arrays: tuple[int, int], spot: Spot | None) -> str:
    """Return how a reflection tells two arrays, counted from 0, apart."""
    if spot is None:
        return "No low reflection shows one and hides the other."
    # The visible array sorts first.
    shown, hidden = sorted(arrays, key=lambda array: spot.contrasts[array] != VISIBLE)
    reflection = f"g = {view.label(spot)} of {SIDES[spot.side]}"
    text = f"{reflection} shows {shown + 1}, and leaves {hidden + 1} {spot.contrasts[hidden]}."
    if spot not in view.reflections:
        text += f" It needs a tilt of {spot.tilt:.0f} deg."
    return text


def _distinguishing_table(view: TemView) -> Table:
    facts = []
    for (first, second), spot in view.projection.telling.items():
        facts.append((f"{first + 1} and {second + 1}", _distinguishing_text(view, (first, second), spot)))
    return Table("To tell arrays apart", facts)


def _moire_table(view: TemView, limit: int | None) -> Table:
    """Return the first ``limit`` pairs of nearby reflections, with the fringes of their Delta-g."""
    moires = view.moires[:limit]
    columns = {
        "minus": [f"g = {view.label(moire.minus)}" for moire in moires],
        "plus": [f"g = {view.label(moire.plus, moire.sign)}" for moire in moires],
        "|Delta-g|/(1/A)": [number(float(np.linalg.norm(moire.delta)), 5) for moire in moires],
        "fringes/A": [number(moire.spacing, 2) for moire in moires],
        "angle/deg": [number(moire.angle, 1) for moire in moires],
        "Delta-g^normal/deg": [number(moire.off_normal, 2) for moire in moires],
    }
    remark = ""
    if not moires:
        remark = "No two reflections lie close."
    elif view.projection.edge_on:
        remark = "Fringes show only where the crystals overlap, so not edge-on. "
    if len(moires) < len(view.moires):
        remark += f"{len(view.moires) - len(moires)} more are shown by --all."
    return Table.from_columns("Moire fringes", columns, remark=remark)
