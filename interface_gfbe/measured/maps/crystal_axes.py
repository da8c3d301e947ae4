"""The Cartesian crystal axes that each phase's Euler angles refer to: the setting of its cell, and where its x lies."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice import quaternions
from interface_gfbe.measured.maps.scan import Vendor
from interface_gfbe.measured.misorientation import laue_rotations
from interface_gfbe.measured.orientations import XAxis, axes_of_cell, indexing_cell, measuring_axes

# Two quaternions are one rotation if the size of their dot product is this near to 1.
_SAME_ROTATION = 1e-9


@dataclass(frozen=True, eq=False)
class IndexedPhase:
    """A phase of a map that has a structure.

    Attributes:
        name: Its name in the output.
        crystal: Its structure.
        setting: (3, 3) the map's a, b and c as rows of the structure's indices, or None if they are the structure's.
        x_axis: Where the user says that this phase's x lies, if anywhere.
    """

    name: str
    crystal: Crystal
    setting: Array | None = None
    x_axis: XAxis | None = None

    @property
    def is_oblique(self) -> bool:
        """Whether the choice of x matters."""
        return not np.allclose(self.axes("a"), self.axes("a*"))

    def usual_x_axis(self, vendor: Vendor) -> XAxis:
        """Return where a vendor's files usually have the x of such a phase."""
        if self.crystal.bravais.startswith("m") and vendor.monoclinic_x_axis is not None:
            return vendor.monoclinic_x_axis
        return vendor.x_axis

    def axes(self, x_axis: XAxis) -> Array:
        """Return (3, 3) whose columns are the x, y and z of the file's angles, in the crystal's Cartesian axes."""
        if self.setting is None:
            return measuring_axes(self.crystal, x_axis)
        return axes_of_cell(self.setting @ indexing_cell(self.crystal), x_axis)

    def symmetry(self, x_axis: XAxis) -> Array:
        """Return the quaternions (k, 4) of the Laue class, in those axes."""
        axes = self.axes(x_axis)
        return quaternions.from_matrices(axes.T @ laue_rotations(self.crystal) @ axes)

    @property
    def symmetry_depends_on_x(self) -> bool:
        """Whether the two choices of x give different grains, as in a trigonal crystal and not in a hexagonal one."""
        cosines = np.abs(self.symmetry("a") @ self.symmetry("a*").T).max(axis=1)
        return bool(cosines.min() < 1 - _SAME_ROTATION)


def other_x_axis(x_axis: XAxis) -> XAxis:
    """Return "a*" for "a", and "a" for "a*"."""
    return "a*" if x_axis == "a" else "a"
