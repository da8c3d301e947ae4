"""The plan view with a cross-section beside it."""

from matplotlib.figure import Figure

from interface_gfbe.report.figures.legends import legend_shape
from interface_gfbe.report.figures.network import (
    add_plan_panel,
    draw_compasses,
    draw_height_bar,
    draw_plan,
    plan_legend_entries,
    write_plan_title,
)
from interface_gfbe.report.figures.section import draw_section
from interface_gfbe.report.figures.sheet import MARGIN, Sheet
from interface_gfbe.report.figures.view import View

# In inches.
SHEET_WIDTH = 9.6


def draw(view: View) -> Figure:
    """Draw the plan on the left, and on the right the section above the compasses and the scale of heights."""
    entries = plan_legend_entries(view, marker=True)
    legend = legend_shape(entries, width=SHEET_WIDTH - 2 * MARGIN)
    footnote_height = 0.15 if view.remark else 0
    sheet = Sheet((SHEET_WIDTH, 4.1 + legend.height + footnote_height))
    write_plan_title(sheet, view, room=60)

    plan_panel = add_plan_panel(sheet, view, top=0.33, longer_side=3.4)
    terrace_polygons = draw_plan(plan_panel, view, mark_section=True)

    section_panel = sheet.panel(left=4.4, top=0.33, width=SHEET_WIDTH - 4.7, height=1.75)
    section_panel.set_title("Section from A to B", loc="right")
    draw_section(section_panel, view)

    compass_panels = [sheet.panel(left=4.2 + 1.8 * column, top=2.68, width=1.7, height=1.08) for column in range(2)]
    draw_compasses(compass_panels, view)
    draw_height_bar(sheet, terrace_polygons, left=8.0, top=3.15, width=1.25)
    sheet.key(left=MARGIN, top=4.04, handles=entries, columns=legend.columns)
    sheet.footnote(view.remark, top=4.06 + legend.height)
    return sheet
