"""How a crystal's atoms are packed: its dense planes, and the rows of atoms in them.

All is read from the structure factors of equal, blurred atoms, so puckered planes and zigzag rows count in part,
and nothing depends on the cell's setting. A *wave* is a Fourier component of that blurred density: a reciprocal
vector g, without 2 pi, and its intensity |F|^2 exp(-(|g| spacing)^2).
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.sites import majority_element
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.quaternions import SAME_ROTATION_DECIMALS
from interface_gfbe.lattice.reduction import layered_basis, reduce_basis
from interface_gfbe.lattice.rotations import frame_of
from interface_gfbe.lattice.short_vectors import leading_sign, short_vectors, shortest_length
from interface_gfbe.lattice.twisted_matching import as_complex

# The most sites in the primitive cell. The work grows as their square.
MAX_PACKING_SITES = 2000
# Waves are taken up to this many periods in an atomic spacing, where the blur has left 0.5% of their intensity.
MAX_WAVENUMBER = 2.3
# The number of strongest waves that are kept for a crystal. Each stands for its opposite too.
CRYSTAL_WAVE_COUNT = 300
# Of those, a wave with less than this fraction of the greatest intensity is dropped.
MIN_RELATIVE_INTENSITY = 0.01
# The number of strongest waves that are kept for a plane.
PLANE_WAVE_COUNT = 20
# The number of directions of rows that are kept for a plane.
PLANE_ROW_COUNT = 6
# Only this many of the most abundant elements form sublattices of their own.
MAX_SUBLATTICES = 4
# Relative. Intensities and densities closer than this are equal.
STRENGTH_TOLERANCE = 1e-6
# Ties may lengthen a list of the strongest values to twice its length, and this many more.
EXTRA_TIES = 24
# A wave whose cosine with a row is below this runs across it.
PERPENDICULAR_COSINE = 1e-7

# About this many phases, one for each wave and site, are held in memory at once.
_BLOCK_SIZE = 1_000_000
# A radius of this many times the length of a vector takes that vector in, whatever the rounding.
_RADIUS_MARGIN = 1.01
# A search radius that holds too few planes grows by this factor.
_RADIUS_GROWTH = 1.5


def strongest(values: Array, count: int) -> Array:
    """Return the indices of about ``count`` largest values, in falling order, without splitting a set of ties.

    The values that tie with the last are all kept. If they are too many, they are all dropped, unless none is left.
    """
    order = np.argsort(-values, kind="stable")
    if len(order) <= count:
        return order
    last = values[order[count - 1]]
    with_ties = order[values[order] >= last * (1 - STRENGTH_TOLERANCE)]
    without_ties = order[values[order] > last * (1 + STRENGTH_TOLERANCE)]
    if len(with_ties) <= 2 * count + EXTRA_TIES or len(without_ties) == 0:
        return with_ties
    return without_ties


def laue_rotations(crystal: Crystal) -> Array:
    """Return the proper rotations (k, 3, 3) of the Laue group, the point group with an inversion added.

    The packing is the same under these.
    """
    proper = crystal.rotations * np.sign(np.linalg.det(crystal.rotations))[:, None, None]
    rounded = np.round(proper, SAME_ROTATION_DECIMALS).reshape(-1, 9) + 0.0  # adding zero turns -0.0 into 0.0
    _, first_occurrences = np.unique(rounded, axis=0, return_index=True)
    return proper[np.sort(first_occurrences)]


def _sum_by_row(rows: Array, values: Array) -> tuple[Array, Array]:
    """Return the integer rows that are distinct up to sign, and for each the sum of the values that belong to it."""
    distinct, group = np.unique(rows * leading_sign(rows)[:, None], axis=0, return_inverse=True)
    return distinct, np.bincount(group.ravel(), weights=values, minlength=len(distinct))


@dataclass(frozen=True, eq=False)
class PackedPlane:
    """A lattice plane and the pattern of atoms in it. Vectors in the plane are complex numbers x + iy.

    Attributes:
        frame: (3, 3) rows x, y and the normal, in the crystal's Cartesian axes.
        mesh: (2, 2) rows, its shortest translations in that frame.
        density: Atoms for each area of a layer, over that of the crystal's densest plane.
        sublattice: The element whose atoms alone form that layer; empty if all do.
        waves: (n,) the strongest waves in the plane, the strongest first.
        amplitudes: (n,) their amplitudes, whose squares sum to 1.
        rows: (m,) unit vectors along rows of atoms.
        closeness: (m,) a measure that grows with a row's atoms for each length.
    """

    frame: Array
    mesh: Array
    density: float
    sublattice: str
    waves: Array
    amplitudes: Array
    rows: Array
    closeness: Array

    @property
    def area(self) -> float:
        """The area for each lattice point, in square angstrom."""
        return float(np.linalg.det(self.mesh))

    def row_gap(self, row: complex) -> float | None:
        """Return the distance in angstrom between neighbouring rows of this direction.

        It is the wavelength of the strongest wave across them, or None if no wave runs across them.
        """
        across = np.abs((self.waves / row).real) < PERPENDICULAR_COSINE * np.abs(self.waves)
        if not across.any():
            return None
        return float(1 / abs(self.waves[across][0]))

    def flipped(self) -> "PackedPlane":
        """Return the plane as seen from its other side, by a half turn about x."""
        return replace(
            self,
            frame=self.frame * [[1], [-1], [-1]],
            # y changes sign, and the second translation is reversed to keep the mesh right-handed.
            mesh=self.mesh * [[1, -1], [-1, 1]],
            waves=self.waves.conj(),
            rows=self.rows.conj(),
        )


def _sublattice_weights(crystal: Crystal, filling: Array) -> tuple[tuple[str, ...], Array]:
    """Return the names of the sublattices, and the weight (sites, sublattices) with which each site is in each.

    The first sublattice has all sites and an empty name. In a compound, each abundant element has one more.
    """
    site_elements = [majority_element(site) for site in crystal.occupancies]
    counts = Counter(sorted(site_elements))
    names = [""]
    if len(counts) > 1:
        names += [element for element, _ in counts.most_common(MAX_SUBLATTICES)]
    is_member = np.array([[name in ("", element) for name in names] for element in site_elements])
    return tuple(names), np.where(is_member, filling[:, None], 0.0)


def _wave_indices(crystal: Crystal, spacing: float) -> Array:
    """Return the indices (n, 3), in the primitive cell, of the waves that the blur leaves."""
    reciprocal = np.linalg.inv(crystal.primitive).T
    # In a cell as thin as a needle no wave would cross the short edges, so there the radius may grow to twice this.
    usual_radius = MAX_WAVENUMBER / spacing
    longest_basis_vector = np.linalg.norm(reduce_basis(reciprocal) @ reciprocal, axis=1).max()
    radius = max(usual_radius, _RADIUS_MARGIN * longest_basis_vector)
    return short_vectors(reciprocal, min(radius, 2 * usual_radius))


@dataclass(frozen=True, eq=False)
class Packing:
    """The waves of a crystal, one of each opposite pair.

    Attributes:
        crystal: The crystal.
        indices: (n, 3) Miller indices in the primitive cell.
        factors: (n,) the size of each structure factor, up to 1: that of all atoms, or of one element's if larger.
        sublattices: (n,) which of those it is, as an index of ``elements``.
        elements: The names of the sublattices. The first is empty, and stands for all atoms.
        spacing: The distance in angstrom between close-packed atoms that have the crystal's volume for each atom.
    """

    crystal: Crystal
    indices: Array
    factors: Array
    sublattices: Array
    elements: tuple[str, ...]
    spacing: float

    @classmethod
    def from_crystal(cls, crystal: Crystal) -> "Packing":
        """Compute the structure factors of a crystal and of each of its sublattices."""
        site_count = len(crystal.positions)
        if site_count > MAX_PACKING_SITES:
            raise InputError(
                f"{crystal.name} has {site_count} sites in its primitive cell, and suggestions are made "
                f"for up to {MAX_PACKING_SITES}. If it is a supercell of a simpler crystal, give that, or raise "
                "symprec."
            )
        filling = np.array([sum(site.values()) for site in crystal.occupancies])
        elements, weights = _sublattice_weights(crystal, filling)
        spacing = float(np.cbrt(2**0.5 * np.linalg.det(crystal.primitive) / site_count))
        indices = _wave_indices(crystal, spacing)

        blocks = []
        for block in np.array_split(indices, 1 + len(indices) * site_count // _BLOCK_SIZE):
            phases = 2 * np.pi * block @ crystal.positions.T
            blocks.append(np.hypot(np.cos(phases) @ weights, np.sin(phases) @ weights) / filling.sum())
        by_sublattice = np.vstack(blocks)
        factors = by_sublattice.max(axis=1)
        first_strongest = (by_sublattice >= factors[:, None] * (1 - STRENGTH_TOLERANCE)).argmax(axis=1)
        return cls(crystal, indices, factors, sublattices=first_strongest, elements=elements, spacing=spacing)

    @cached_property
    def rotations(self) -> Array:
        """The Cartesian rotations (k, 3, 3) under which the packing is the same."""
        return laue_rotations(self.crystal)

    @cached_property
    def smallest_mesh(self) -> float:
        """The area for each lattice point of the plane that is densest in them, in square angstrom."""
        return shortest_length(self._reciprocal) * float(np.linalg.det(self.crystal.primitive))

    @cached_property
    def waves(self) -> tuple[Array, Array]:
        """The strongest waves: their Cartesian vectors (n, 3), and amplitudes (n,) whose squares sum to 1."""
        kept = strongest(self._intensities, CRYSTAL_WAVE_COUNT)
        kept = kept[self._intensities[kept] > MIN_RELATIVE_INTENSITY * self._intensities.max()]
        intensities = self._intensities[kept]
        return self.indices[kept] @ self._reciprocal, np.sqrt(intensities / intensities.sum())

    @cached_property
    def _reciprocal(self) -> Array:
        return np.linalg.inv(self.crystal.primitive).T

    @cached_property
    def _wavenumbers(self) -> Array:
        return np.linalg.norm(self.indices @ self._reciprocal, axis=1)

    @cached_property
    def _intensities(self) -> Array:
        return self.factors**2 * np.exp(-((self._wavenumbers * self.spacing) ** 2))

    @cached_property
    def _layer_densities(self) -> Array:
        """The density of the layers that each wave stands for. For flat layers it goes as their atoms for each area."""
        return self.factors / self._wavenumbers

    @cached_property
    def _relative_densities(self) -> Array:
        return self._layer_densities / self._layer_densities.max()

    def _best_families(self, indices: Array, merit: Array, count: int) -> list[Array]:
        """Return the coprime indices of one plane from each of the best families under the Laue group.

        Args:
            indices: (n, 3) planes in the primitive cell, coprime or not.
            merit: (n,) higher is better.
            count: The number of families wanted. Those that tie with the last are added, up to as many again.
        """
        operations = np.rint(self._reciprocal @ self.rotations @ self.crystal.primitive.T).astype(np.int64)
        seen: set[tuple[int, ...]] = set()
        planes: list[Array] = []
        min_merit = 0.0
        for candidate in np.argsort(-merit, kind="stable"):
            if merit[candidate] < min_merit or len(planes) >= 2 * count:
                break
            plane = indices[candidate] // np.gcd.reduce(indices[candidate])
            if tuple(plane.tolist()) in seen:
                continue
            planes.append(plane)
            family = np.vstack([plane @ operations, -plane @ operations])
            seen.update(map(tuple, family.tolist()))
            if len(planes) == count:
                min_merit = merit[candidate] * (1 - STRENGTH_TOLERANCE)
        return planes

    def _all_families(self, indices: Array) -> list[Array]:
        """Return the first plane of each family among these planes (n, 3), in coprime indices."""
        return self._best_families(indices, merit=np.ones(len(indices)), count=len(indices))

    def dense_planes(self, in_atoms: int, in_points: int) -> list[Array]:
        """Return one plane from each of the densest families, as coprime indices in the primitive cell.

        Args:
            in_atoms: How many families to take by their density of atoms.
            in_points: How many to take by their density of lattice points. A family that is in both lists comes once.
        """
        # Each family has at most as many planes as there are rotations, and multiples of a plane add none.
        radius = shortest_length(self._reciprocal)
        while True:
            indices = short_vectors(self._reciprocal, radius)
            indices = indices[np.gcd.reduce(indices, axis=1) == 1]
            if len(indices) > in_points * len(self.rotations):
                break
            radius *= _RADIUS_GROWTH
        plane_spacings = 1 / np.linalg.norm(indices @ self._reciprocal, axis=1)
        dense_in_points = self._best_families(indices, plane_spacings, in_points)
        dense_in_atoms = self._best_families(self.indices, self._relative_densities, in_atoms)
        return self._all_families(np.vstack([*dense_in_atoms, *dense_in_points]))

    def planes_of_area(self, area: float, tolerance: float) -> list[Array]:
        """Return one plane from each family with a given mesh, as coprime indices in the primitive cell.

        Args:
            area: The area for each lattice point, in square angstrom.
            tolerance: The fraction by which a plane's area may differ from that.
        """
        wavenumber = area / np.linalg.det(self.crystal.primitive)
        indices = short_vectors(self._reciprocal, wavenumber * (1 + tolerance))
        indices = indices[np.linalg.norm(indices @ self._reciprocal, axis=1) > wavenumber * (1 - tolerance)]
        return self._all_families(indices[np.gcd.reduce(indices, axis=1) == 1])

    def face(self, plane: Array) -> PackedPlane:
        """Return the pattern of atoms in the plane with these coprime indices in the primitive cell."""
        translations = layered_basis(self.crystal.primitive, plane)[:2]
        edges = translations @ self.crystal.primitive
        normal = plane @ self._reciprocal
        frame = frame_of(normal, edges[0])
        mesh = edges @ frame[:2].T
        reciprocal_mesh = as_complex(np.linalg.inv(mesh).T)

        # Each wave of the crystal cuts the plane in a wave of the mesh, but for those along the normal. By Parseval's
        # theorem, the sum of the intensities that fall together is their mean square over the height of the cut.
        projected = self.indices @ translations.T
        along_normal = ~projected.any(axis=1)
        wave_indices, intensities = _sum_by_row(projected[~along_normal], self._intensities[~along_normal])
        best_waves = strongest(intensities, PLANE_WAVE_COUNT)

        # The closeness of a row is the intensity of all the waves that are perpendicular to it.
        wave_directions = wave_indices // np.gcd.reduce(wave_indices, axis=1)[:, None]
        row_normals, closeness = _sum_by_row(wave_directions, intensities)
        closeness += self._intensities[along_normal].sum()
        best_rows = strongest(closeness, PLANE_ROW_COUNT)
        rows = 1j * (row_normals[best_rows] @ reciprocal_mesh)

        densities = np.where(along_normal, self._relative_densities, 0)
        # A lattice plane holds at least one atom for each of its points.
        min_density = 1 / np.linalg.norm(normal) / len(self.crystal.positions) / self._layer_densities.max()
        return PackedPlane(
            frame=frame,
            mesh=mesh,
            density=max(float(densities.max()), float(min_density)),
            sublattice=self.elements[self.sublattices[densities.argmax()]] if along_normal.any() else "",
            waves=wave_indices[best_waves] @ reciprocal_mesh,
            amplitudes=np.sqrt(intensities[best_waves] / intensities[best_waves].sum()),
            rows=rows / np.abs(rows),
            closeness=closeness[best_rows],
        )
