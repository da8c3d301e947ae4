"""From the data of an OVITO pipeline to a frame of atoms, and from what was measured back into that data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import FrameDetail, MeasuredFrame
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.io.species import ReadOptions, as_elements, energy_column, kinds_of
from interface_gfbe.atoms.io.viewer_files import numbered_lines, step_colour
from interface_gfbe.errors import InputError

# In angstrom: the width at which OVITO draws the lines, about that of an atom.
LINE_WIDTH = 2.0
# OVITO renames the columns of energies that it knows to this.
STANDARD_ENERGY = "Potential Energy"
_COMPONENTS = ["X", "Y", "Z"]


def frame_of_data(data: Any, options: ReadOptions) -> AtomFrame:
    """Return the atoms of an OVITO ``DataCollection``, with the elements of its types' names or else their numbers."""
    particles = data.particles
    if particles is None or not particles.count:
        raise InputError("The pipeline has no atoms. Put the modifier after a source of particles.")
    if data.cell is None or data.cell.is2D:
        raise InputError("The pipeline has no three-dimensional box. Give it a simulation cell.")
    types = particles.particle_types
    kinds = kinds_of(np.ones(particles.count, int) if types is None else np.asarray(types))
    if types is not None and not options.elements:
        names = {str(kind.id): kind.name for kind in types.types}
        kinds = as_elements(kinds.renamed([names.get(number) or number for number in kinds.names])) or kinds

    scalars = [name for name, column in particles.items() if column.ndim == 1]
    is_standard = STANDARD_ENERGY in scalars and options.energy_column is None
    energy_name, notes = (STANDARD_ENERGY, []) if is_standard else energy_column(scalars, options)
    matrix = np.array(data.cell[...], float)
    timestep = data.attributes.get("Timestep")
    return AtomFrame(
        cell=matrix[:, :3].T.copy(),
        origin=matrix[:, 3].copy(),
        periodic=tuple(data.cell.pbc),
        positions=np.array(particles.positions, float),
        types=kinds.of_atom,
        species=kinds.names,
        ids=None if particles.identifiers is None else np.array(particles.identifiers, np.int64),
        energies=None if energy_name is None else np.array(particles[energy_name], float),
        timestep=timestep if isinstance(timestep, int) else None,
        notes=tuple(notes),
    )


def add_findings(data: Any, measured: MeasuredFrame, detail: FrameDetail) -> None:
    """Give an OVITO ``DataCollection`` the atoms' columns, the lines, two tables and the counts of a measured frame."""
    for name, column in (("Grain", detail.grain), ("Interface", detail.interface), ("Line", detail.line)):
        # OVITO's own grain segmentation may have made a property of this name, with another type.
        if name in data.particles:
            del data.particles_[name]
        data.particles_.create_property(name, data=column)
    _add_lines(data, measured)
    _add_table(data, "interfaces", "Interfaces", _interface_columns(measured))
    _add_table(data, "lines", "Lines", _line_columns(measured))
    lines = numbered_lines(measured)
    data.attributes["Measure.grain_count"] = len(measured.grains)
    data.attributes["Measure.interface_count"] = len(measured.interfaces)
    data.attributes["Measure.line_count"] = len(lines)
    data.attributes["Measure.line_length"] = float(sum(line.length for _, line in lines))


def _interface_columns(measured: MeasuredFrame) -> dict[str, Array]:
    """Return a row for each interface. Its count of lines is -1 where they cannot be told."""
    interfaces = measured.interfaces
    counts = [-1 if interface.verdict == "cannot tell" else len(interface.lines) for interface in interfaces]
    return {
        "Interface": np.arange(len(interfaces)),
        "Minus": np.array([interface.grains[0] for interface in interfaces], int),
        "Plus": np.array([interface.grains[1] for interface in interfaces], int),
        "Normal": np.array([interface.normal for interface in interfaces], float).reshape(-1, 3),
        "Area": np.array([interface.area for interface in interfaces], float),
        "Disorientation": np.array([interface.disorientation for interface in interfaces], float),
        "Energy": np.array([interface.energy for interface in interfaces], float),
        "Lines": np.array(counts, int),
    }


def _line_columns(measured: MeasuredFrame) -> dict[str, Array]:
    """Return a row for each line. What is None in the line is NaN."""
    numbered = numbered_lines(measured)
    lines = [line for _, line in numbered]
    return {
        "Line": np.arange(len(lines)),
        "Interface": np.array([interface for interface, _ in numbered], int),
        "Burgers Vector": np.array([line.b for line in lines], float).reshape(-1, 3),
        "Step Height": np.array([line.h for line in lines], float),
        "Length": np.array([line.length for line in lines], float),
        "Character": np.array([line.character for line in lines], float),
    }


def _add_columns(container: Any, columns: Mapping[str, Array]) -> None:
    for name, column in columns.items():
        components = _COMPONENTS if column.ndim == 2 else None
        container.create_property(name, dtype=column.dtype, components=components, data=column)


def _add_table(data: Any, identifier: str, title: str, columns: Mapping[str, Array]) -> None:
    from ovito.data import DataTable

    table = data.tables.create(identifier=identifier, title=title, plot_mode=DataTable.PlotMode.NoPlot)
    _add_columns(table, columns)


def _add_lines(data: Any, measured: MeasuredFrame) -> None:
    """Add the lines' paths. Each point has its line's row of the table, and OVITO folds them into the box."""
    lines = [line for _, line in numbered_lines(measured)]
    owner = np.repeat(np.arange(len(lines)), [len(line.points) for line in lines])
    paths = data.lines.create(identifier="disconnections", title="Disconnections", count=len(owner))
    paths.create_property("Position", data=np.vstack([np.zeros((0, 3)), *(line.points for line in lines)]))
    paths.create_property("Section", data=owner)
    paths.create_property("Color", data=np.array([step_colour(line.h) for line in lines]).reshape(-1, 3)[owner])
    _add_columns(paths, {name: column[owner] for name, column in _line_columns(measured).items()})
    paths.vis.width = LINE_WIDTH
    paths.vis.wrapped_lines = True
