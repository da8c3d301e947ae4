"""The pictures of a measurement, each put together from plans of interfaces, an overview and charts of motion."""

from numbers import Integral

from matplotlib.figure import Figure

from interface_gfbe.atoms.analysis.layout import InterfaceLayout, frame_layouts
from interface_gfbe.errors import InputError
from interface_gfbe.report.figures.measured_motion import motion_block, paths_block
from interface_gfbe.report.figures.measured_overview import overview_block
from interface_gfbe.report.figures.measured_plan import FOOTNOTE, Plan, plan_block
from interface_gfbe.report.figures.sheet import Block, footnote_block, notice, stacked
from interface_gfbe.report.tables.measured_motion import furthest_moving
from interface_gfbe.report.tables.measured_sentences import frame_words, telling_frame
from interface_gfbe.report.tables.measurement import detailed_interfaces
from interface_gfbe.results.measurement import AnalysedAtoms, Measurement, first_atoms_of

# The most plans on one sheet, and the most interfaces whose motion one chart shows. A frame with more interfaces than
# plans gets an overview.
MAX_PLANS = 3
MAX_MOTIONS = 6


def _atoms_of(measurement: Measurement, frame: int) -> AnalysedAtoms | None:
    return first_atoms_of(measurement) if frame == 0 else None


def layouts_of(measurement: Measurement, frame: int = 0) -> list[InterfaceLayout]:
    """Return the layout of each interface of a frame. The shapes of facets are known only in the first."""
    analysed = _atoms_of(measurement, frame)
    surfaces = None if analysed is None else analysed.detail.surfaces
    return frame_layouts(measurement.frames[frame], surfaces)


def _plan_blocks(measurement: Measurement, frame: int, interfaces: list[int]) -> list[Block]:
    """Return the plans of some interfaces of a frame, and a footnote on the symbols of their lines."""
    measured = measurement.frames[frame]
    analysed = _atoms_of(measurement, frame)
    plans = []
    for index in interfaces:
        surface = None if analysed is None else analysed.detail.surfaces[index]
        layout = InterfaceLayout.of(measured.interfaces[index], measured, surface)
        plans.append(Plan(measured, index, layout, frame_words(measurement, frame)))
    blocks = [plan_block(plan) for plan in plans]
    if any(plan.interface.lines for plan in plans):
        blocks.append(footnote_block(FOOTNOTE))
    return blocks


def _motion_blocks(measurement: Measurement, layouts: list[InterfaceLayout]) -> list[Block]:
    """Return the charts of motion, and the paths of the lines on the moving interfaces that have any."""
    if not measurement.motion:
        return []
    blocks = [motion_block(measurement, furthest_moving(measurement, MAX_MOTIONS))]
    with_lines = [motion for motion in measurement.motion if motion.lines]
    for motion in with_lines[:MAX_PLANS]:
        index = motion.interfaces[0] or 0
        blocks.append(paths_block(measurement, motion, Plan(measurement.frames[0], index, layouts[index])))
    return blocks


def _whole_blocks(measurement: Measurement, frame: int, layouts: list[InterfaceLayout]) -> list[Block]:
    """Return what there is to show: motion, an overview of many interfaces, and the plans of a few."""
    measured = measurement.frames[frame]
    blocks = _motion_blocks(measurement, layouts) if frame == 0 else []
    if len(measured.interfaces) > MAX_PLANS:
        blocks.append(overview_block(measured, layouts, _atoms_of(measurement, frame)))
    frame = frame or telling_frame(measurement)
    if not blocks:
        return _plan_blocks(measurement, frame, detailed_interfaces(measurement.frames[frame], MAX_PLANS))
    # Under other parts there is room for one plan, of the largest interface that has lines.
    with_lines = [index for index, interface in enumerate(measurement.frames[frame].interfaces) if interface.lines]
    return blocks + _plan_blocks(measurement, frame, with_lines[:1])


def _check_choice(measurement: Measurement, kind: str, number: int, frame: int) -> None:
    """Refuse an argument of ``draw`` that names nothing, or that would have no effect."""
    if not isinstance(frame, Integral) or not 0 <= frame < len(measurement.frames):
        raise InputError(f"There is no frame {frame!r}. Give 0 to {len(measurement.frames) - 1}.")
    if kind == "motion" and len(measurement.frames) == 1:
        raise InputError("A single frame has no motion. Measure a trajectory, or leave the kind out.")
    if kind == "motion" and frame != 0:
        raise InputError("The picture of motion has all frames. Leave frame out.")
    if kind != "interface" and number != 0:
        raise InputError('The number picks an interface for the kind "interface". Give that kind, or leave it out.')
    last_number = max(len(measurement.frames[frame].interfaces) - 1, 0)
    if not isinstance(number, Integral) or not 0 <= number <= last_number:
        raise InputError(f"There is no interface {number!r}. Give 0 to {last_number}.")


def draw(measurement: Measurement, kind: str = "measurement", number: int = 0, frame: int = 0) -> Figure:
    """Draw a measurement.

    Args:
        measurement: What was found.
        kind: "measurement" for all that there is to show, or "interface", "overview" or "motion".
        number: The interface that the kind "interface" shows.
        frame: The place of the frame that is shown, from 0.
    """
    _check_choice(measurement, kind, number, frame)
    measured = measurement.frames[frame]
    if kind == "motion" and not measurement.motion:
        return notice("No motion to draw", "No interface could be followed from the first frame.")
    if not measured.interfaces:
        return notice("No interface to draw", f"Frame {measurement.frame_numbers[frame]} has none.")
    if kind == "interface":
        return stacked(_plan_blocks(measurement, frame, [number]))
    layouts = layouts_of(measurement, frame)
    if kind == "overview":
        return stacked([overview_block(measured, layouts, _atoms_of(measurement, frame))])
    if kind == "motion":
        return stacked(_motion_blocks(measurement, layouts))
    return stacked(_whole_blocks(measurement, frame, layouts))
