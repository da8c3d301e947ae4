"""VTK's XML format for points, lines and polygons, with the numbers in base64. ParaView reads it as ``.vtp``.

VTK's own writer would bring a package of several hundred megabytes for these few lines.
"""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Literal

import numpy as np

from interface_gfbe._arrays import Array

_KINDS_OF_CELL = ("Verts", "Lines", "Strips", "Polys")
_TYPE_NAMES = {"i": "Int", "u": "UInt", "f": "Float"}
# The count of an array's bytes takes this many bytes itself, as the file's header_type says.
_COUNT_BYTES = 8


def write_poly_data(
    path: Path,
    points: Array,
    kind: Literal["Verts", "Lines", "Polys"],
    cell_sizes: Array,
    *,
    connectivity: Array | None = None,
    point_data: Mapping[str, Array] | None = None,
    cell_data: Mapping[str, Array] | None = None,
) -> None:
    """Write cells of one kind, with the values that belong to their points and to them.

    Args:
        path: The file.
        points: (n, 3) floats.
        kind: Whether the cells are single points, paths or polygons.
        cell_sizes: (m,) how many points each cell has.
        connectivity: The points of the first cell, then those of the second, and so on. By default they are in order.
        point_data: Arrays of shape (n,) or (n, k), by name. The names must need no escaping in XML.
        cell_data: Likewise, of shape (m,) or (m, k).
    """
    if connectivity is None:
        connectivity = np.arange(len(points), dtype=np.int32)
    sections = {
        "PointData": point_data or {},
        "CellData": cell_data or {},
        "Points": {"Points": points},
        kind: {"connectivity": connectivity.astype(np.int32), "offsets": np.cumsum(cell_sizes, dtype=np.int32)},
    }
    counts = " ".join(f'NumberOf{name}="{len(cell_sizes) if name == kind else 0}"' for name in _KINDS_OF_CELL)
    head = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<PolyData>",
        f'<Piece NumberOfPoints="{len(points)}" {counts}>\n',
    ]
    with path.open("wb") as stream:
        stream.write("\n".join(head).encode())
        for section, arrays in sections.items():
            stream.write(f"<{section}>\n".encode())
            for name, values in arrays.items():
                _write_array(stream, name, values)
            stream.write(f"</{section}>\n".encode())
        stream.write(b"</Piece>\n</PolyData>\n</VTKFile>\n")


def _write_array(stream: IO[bytes], name: str, values: Array) -> None:
    """Write the element of one array. Its text is the count of the array's bytes and then those, in base64."""
    type_name = f"{_TYPE_NAMES[values.dtype.kind]}{8 * values.dtype.itemsize}"
    components = 1 if values.ndim == 1 else values.shape[1]
    description = f'type="{type_name}" Name="{name}" NumberOfComponents="{components}" format="binary"'
    little_endian = values.astype(values.dtype.newbyteorder("<"), copy=False)
    stream.write(f"<DataArray {description}>".encode())
    stream.write(base64.b64encode(values.nbytes.to_bytes(_COUNT_BYTES, "little") + little_endian.tobytes()))
    stream.write(b"</DataArray>\n")
