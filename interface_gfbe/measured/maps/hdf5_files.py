"""Maps in HDF5 files, and orix's ``CrystalMap``. Both need the extra ``maps``.

orix reads the files of EMsoft, its own, and its maps within kikuchipy's. Version 0.15 has no reader for Oxford's
.h5oina or for EDAX's .h5 and .oh5, and kikuchipy reads only their patterns, so their few datasets are taken with h5py.
"""

import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.lattice import quaternions
from interface_gfbe.measured.maps.bruker_files import read_bruker
from interface_gfbe.measured.maps.datasets import read_dataset, read_scalar, read_string
from interface_gfbe.measured.maps.scan import (
    BRUKER,
    EDAX,
    EDAX_LAUE_ORDERS,
    EDAX_SETTINGS,
    KIKUCHIPY,
    LATTICE_PARAMETER_NAMES,
    MAX_NAME_LENGTH,
    ORIX,
    OXFORD,
    OXFORD_LAUE_ORDERS,
    MapPhase,
    Scan,
    check_point_count,
    edax_phase_ids,
    oxford_phase_ids,
    raster_positions,
    scan_rotation_notes,
)

# A CrystalMap keeps its file's angles and positions, and names its properties as the vendor does.
_VENDORS_BY_PROPERTY = {"RadonQuality": BRUKER, "bands": OXFORD, "ci": EDAX, "CI": EDAX, "dp": EDAX}
# The modules of orix.io.plugins, by how a file's "Manufacturer" begins.
_ORIX_READERS = {"EMEBSD": "emsoft_h5ebsd", "orix": "orix_hdf5"}
# Where a map's group in kikuchipy's file holds an orix map.
_KIKUCHIPY_MAP = "EBSD/CrystalMap/crystal_map"
# The x that OIM gives a place in the grid that holds no point.
_EDAX_NO_POINT = -1111111
# The most characters that are kept of the name of a unit.
_MAX_UNIT_LENGTH = 10


def read_hdf5(path: Path) -> Scan:
    """Read the first map in an HDF5 file of any known maker."""
    try:
        return _read_first_map(path)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, OverflowError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, cut off, or lacks part of a map ({str(error)[:200]}). Copy or export it again."
        ) from None


def from_crystal_map(xmap: Any) -> Scan:
    """Return the points that are in a ``CrystalMap``'s data, with the first rotation of each."""
    check_point_count(xmap.size)
    if xmap.x is None or xmap.y is None:
        raise InputError("The CrystalMap is a line or has no coordinates. Boundaries need a map in x and y.")
    phases = {int(number): _orix_phase(phase) for number, phase in xmap.phases if number >= 0}
    sample_to_crystal = np.asarray(xmap.rotations.data, dtype=float).reshape(xmap.size, -1, 4)[:, 0]
    vendor = next((vendor for name, vendor in _VENDORS_BY_PROPERTY.items() if name in xmap.prop), ORIX)
    phase_ids = np.asarray(xmap.phase_id, dtype=float)
    if vendor is EDAX:
        # For the one phase of an .ang file, orix lists the header's number and leaves the points at 0.
        phase_ids = edax_phase_ids(phase_ids, confidence=np.zeros(len(phase_ids)), phases=phases)
    y = xmap.y
    if vendor is BRUKER and "YSAMPLE" in xmap.prop:
        # orix sorts a Bruker map's points and their properties into rows, but leaves y in the order of the file.
        y = xmap.prop["YSAMPLE"] - np.min(xmap.prop["YSAMPLE"])
    return Scan(
        vendor=vendor,
        phases=phases,
        angles=quaternions.to_euler(quaternions.inverse(sample_to_crystal)),
        radians=True,
        unit=str(xmap.scan_unit or "px")[:_MAX_UNIT_LENGTH],
        positions=np.column_stack([xmap.x, y]).astype(float),
        phase_ids=phase_ids,
    )


def _orix_phase(phase: Any) -> MapPhase:
    """Return what one of orix's phases says."""
    parameters = phase.structure.lattice.abcABG()
    # orix fills in a cell of 1 angstrom where it has none.
    has_cell = parameters[:3] != (1, 1, 1)
    return MapPhase.from_header(
        name=phase.name,
        parameters=parameters if has_cell else (),
        laue_order=None if phase.point_group is None else phase.point_group.laue.size // 2,
        # The thousands of the number only tell settings of one group apart.
        space_group=None if phase.space_group is None else phase.space_group.number % 1000,
    )


def _import_extra(module: str) -> Any:
    """Import a module of the extra ``maps``, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f'A map in an HDF5 file needs {package}. In the checkout, run: pip install ".[maps]". '
            "Or export the map as .ang or .ctf."
        ) from None


def _read_first_map(path: Path) -> Scan:
    """Tell the file's maker, and read its first map. A damaged file raises whatever h5py or orix raises."""
    h5py = _import_extra("h5py")
    with h5py.File(path, "r") as file:
        maker = next((read_string(file, name) for name in file if name.strip().casefold() == "manufacturer"), "")
        groups = [name for name, group in file.items() if isinstance(group, h5py.Group)]
        sites = [name for name in groups if "EBSD/Data" in file[name] or _KIKUCHIPY_MAP in file[name]]
        if sites and _KIKUCHIPY_MAP in file[sites[0]]:
            scan = _read_kikuchipy(file[sites[0]])
        elif sites and "Euler" in file[sites[0]]["EBSD/Data"]:
            scan = _read_oxford(file[sites[0]])
        elif sites and maker.strip().casefold().startswith(("edax", "tsl")):
            scan = _read_edax(file[sites[0]])
        elif sites and maker.strip().casefold().startswith("bruker"):
            scan = read_bruker(file[sites[0]])
        else:
            scan = _read_with_orix(path, file, maker)
    if not len(scan.angles) == len(scan.phase_ids) == len(scan.positions):
        raise ValueError("its datasets differ in length")
    if len(sites) > 1:
        scan.notes.append(f"The file holds {len(sites)} maps. Only {sites[0][:MAX_NAME_LENGTH]!r} is read.")
    return scan


def _read_with_orix(path: Path, file: Any, maker: str) -> Scan:
    """Read the open ``file`` at ``path`` with orix's reader for its maker, or refuse it if there is none."""
    plugin = next((plugin for start, plugin in _ORIX_READERS.items() if maker.startswith(start)), None)
    if plugin is None:
        raise InputError(
            f"{path} is no map from Oxford, EDAX, Bruker, EMsoft or orix, and holds no indexed map of "
            "kikuchipy's. Export it as .ang or .ctf, or load it yourself and give screen a CrystalMap."
        )
    # EMsoft's first orientations are those of its dictionary, which lie a degree or so apart.
    options = {"refined": True} if "Scan 1/EBSD/Data/RefinedEulerAngles" in file else {}
    with redirect_stdout(None), warnings.catch_warnings(action="ignore"):
        reader = _import_extra(f"orix.io.plugins.{plugin}")
        return from_crystal_map(reader.file_reader(str(path), **options))


def _read_kikuchipy(site: Any) -> Scan:
    """Read the orix map in one map's group of kikuchipy's file. Its patterns are not loaded."""
    group = site[_KIKUCHIPY_MAP]
    check_point_count(group["data/phase_id"].size)
    with redirect_stdout(None), warnings.catch_warnings(action="ignore"):
        reader = _import_extra("orix.io.plugins.orix_hdf5")
        scan = from_crystal_map(reader.dict2crystalmap(reader.hdf5group2dict(group, recursive=True)))
    return replace(scan, vendor=KIKUCHIPY) if scan.vendor is ORIX else scan


def _read_oxford(site: Any) -> Scan:
    """Read one map's group of an .h5oina file."""
    data = site["EBSD/Data"]
    header = site["EBSD/Header"]
    phase_groups = header["Phases"]
    rotation = read_scalar(header, "Scanning Rotation Angle")
    notes = scan_rotation_notes(None if rotation is None else float(np.degrees(rotation)))
    if all(f"Data Processing/{name}" in site for name in ("Data/Euler", "Data/Phase", "Header/Phases")):
        data = site["Data Processing/Data"]
        phase_groups = site["Data Processing/Header/Phases"]
        notes.append("The file has processed orientations beside the raw ones. The processed ones are read.")
    phases = {int(number): _oxford_phase(group) for number, group in phase_groups.items()}
    ids = read_dataset(data, "Phase")[:, 0]
    columns = int(read_dataset(header, "X Cells")[0, 0])
    steps = [read_dataset(header, name)[0, 0] for name in ("X Step", "Y Step")]
    return Scan(
        vendor=OXFORD,
        phases=phases,
        angles=read_dataset(data, "Euler", width=3),
        radians=True,
        notes=notes,
        positions=raster_positions(len(ids), max(columns, 1), steps),
        phase_ids=oxford_phase_ids(ids),
    )


def _oxford_phase(group: Any) -> MapPhase:
    edges = read_dataset(group, "Lattice Dimensions")[:, 0]
    angles = np.degrees(read_dataset(group, "Lattice Angles")[:, 0])
    return MapPhase.from_header(
        name=read_string(group, "Phase Name"),
        parameters=[*edges, *angles],
        laue_order=OXFORD_LAUE_ORDERS.get(int(read_scalar(group, "Laue Group") or 0)),
        space_group=read_scalar(group, "Space Group"),
    )


def _read_edax(site: Any) -> Scan:
    """Read one map's group of an EDAX file."""
    data = site["EBSD/Data"]
    header = site["EBSD/Header"]
    phases = {int(number): _edax_phase(group) for number, group in header["Phase"].items()}
    names = ("Phi1", "Phi", "Phi2", "X Position", "Y Position", "Phase", "CI")
    rows = np.hstack([read_dataset(data, name) for name in names])
    rows = rows[rows[:, names.index("X Position")] != _EDAX_NO_POINT]
    setting = int(read_scalar(header, "Coordinate System/ID") or 0)
    return Scan(
        vendor=EDAX_SETTINGS.get(setting, EDAX),
        phases=phases,
        angles=rows[:, :3],
        radians=True,
        positions=rows[:, 3:5],
        phase_ids=edax_phase_ids(rows[:, 5], confidence=rows[:, 6], phases=phases),
    )


def _edax_phase(group: Any) -> MapPhase:
    laue_code = int(read_scalar(group, "Symmetry") or read_scalar(group, "LGsymID") or 0)
    return MapPhase.from_header(
        name=read_string(group, "MaterialName"),
        parameters=[read_scalar(group, f"Lattice Constant {name}") for name in LATTICE_PARAMETER_NAMES],
        laue_order=EDAX_LAUE_ORDERS.get(laue_code),
        formula=read_string(group, "Formula"),
    )
