"""The inverse pole figure (IPF) colours of a map's grains, and their key.

A grain has the colour of the crystal direction that lies along an axis of the sample. Symmetry folds that direction
into a spherical triangle, whose corners are red, green and blue. The triangle is that of the lattice's family:
cubic, hexagonal, tetragonal, or else orthorhombic. So in a lower Laue class some unlike directions share a colour.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.lattice import quaternions
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.maps.extraction import GrainPicture
from interface_gfbe.measured.orientations import measuring_axes

# Pixels along the width of a key.
KEY_PIXELS = 120
# Degrees about c between the green and the blue corner, by the first letter of the Bravais symbol. Others have 90.
_SECTOR_ANGLES = {"h": 30.0, "t": 45.0}
# A direction may lie this far outside the triangle, as a share of a corner, through rounding.
_EDGE_TOLERANCE = 1e-9


class ColourKey(NamedTuple):
    """The triangle of one crystal in stereographic projection, with its red corner at the lower left.

    Attributes:
        pixels: (rows, columns, 4) bytes of red, green, blue and opacity, top row first.
        labels: The indices of the red, the green and the blue corner.
        blue_x: How far to the right the blue corner lies, as a share of the width.
    """

    pixels: Array
    labels: list[str]
    blue_x: float


def _is_cubic(crystal: Crystal) -> bool:
    return crystal.bravais.startswith("c")


def _sector(crystal: Crystal) -> float:
    return float(np.radians(_SECTOR_ANGLES.get(crystal.bravais[0], 90.0)))


def _corners(crystal: Crystal) -> Array:
    """Return the red, green and blue corners as unit rows (3, 3), in axes with x along a and z along c*."""
    if _is_cubic(crystal):
        return unit(np.array([[0.0, 0, 1], [1, 0, 1], [1, 1, 1]]))
    sector = _sector(crystal)
    return np.array([[0, 0, 1], [1, 0, 0], [np.cos(sector), np.sin(sector), 0]])


def _folded(crystal: Crystal, directions: Array) -> Array:
    """Return the images (n, 3) within the triangle of directions in the axes of ``_corners``."""
    if _is_cubic(crystal):
        return np.sort(np.abs(directions), axis=1)[:, [1, 0, 2]]
    x, y, z = directions.T
    sector = _sector(crystal)
    azimuths = np.abs((np.arctan2(y, x) + sector) % (2 * sector) - sector)
    radii = np.hypot(x, y)
    return np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), np.abs(z)])


def _colours_of_shares(shares: Array) -> Array:
    """Return bytes (..., 3) for the shares of the three corners. The square root brightens the middle to white."""
    shares = np.maximum(shares, 0)
    return np.rint(255 * np.sqrt(shares / shares.max(axis=-1, keepdims=True))).astype(np.uint8)


def ipf_colours(crystal: Crystal, directions: Array) -> Array:
    """Return the bytes (n, 3) of red, green and blue for directions (n, 3) in the crystal's own Cartesian axes."""
    folded = _folded(crystal, directions @ measuring_axes(crystal, "a"))
    return _colours_of_shares(folded @ np.linalg.inv(_corners(crystal)))


def grain_colours(picture: GrainPicture, crystals: list[Crystal], sample_axis: int) -> Array:
    """Return the bytes (grains, 3) of each grain's colour along the sample's x (0), y (1) or z (2)."""
    directions = quaternions.matrices(picture.orientations)[:, sample_axis]
    colours = np.zeros((len(directions), 3), dtype=np.uint8)
    for position, crystal in enumerate(crystals):
        is_of_phase = picture.phases == position
        colours[is_of_phase] = ipf_colours(crystal, directions[is_of_phase])
    return colours


def colour_key(crystal: Crystal) -> ColourKey:
    """Return the key to a crystal's colours."""
    corners = _corners(crystal)
    projected = corners[:, :2] / (1 + corners[:, 2:])
    width, height = projected.max(axis=0)
    columns = (np.arange(KEY_PIXELS) + 0.5) * width / KEY_PIXELS
    x, y = np.meshgrid(columns, columns[columns < height][::-1])
    # The inverse of the stereographic projection, up to a length that does not change the colour.
    shares = np.stack([2 * x, 2 * y, 1 - x**2 - y**2], axis=-1) @ np.linalg.inv(corners)
    opacity = np.where(shares.min(axis=-1) >= -_EDGE_TOLERANCE, 255, 0).astype(np.uint8)
    pixels = np.dstack([_colours_of_shares(shares), opacity])
    labels = [_corner_label(crystal, corner) for corner in corners @ measuring_axes(crystal, "a").T]
    return ColourKey(pixels, labels, blue_x=float(projected[2, 0] / width))


def _corner_label(crystal: Crystal, corner: Array) -> str:
    """Return a corner as a direction or, where that is irrational, as the normal of a plane."""
    direction = format_direction(crystal.reciprocal @ corner, crystal)
    return format_plane(crystal.cell @ corner, crystal) if "." in direction else direction
