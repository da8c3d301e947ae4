"""The reflections that a crystal gives to electrons, in the kinematic theory."""

from dataclasses import dataclass

import gemmi
import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.sites import composition
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS, short_vectors

# A reflection is forbidden if its structure factor is below this fraction of that of all atoms scattering in phase.
FORBIDDEN_FRACTION = 1e-4
# The last element whose scattering factor is tabulated. Heavier ones are given the same.
_LAST_TABULATED = 98
# With these weights on h, k and l, the sum has the sign of the first index that is not zero.
_LEADING_INDEX_WEIGHTS = (1e6, 1e3, 1)


@dataclass(frozen=True, eq=False)
class Reflections:
    """Allowed reflections, one of each +- pair, by ascending length.

    Attributes:
        indices: (n, 3): hkl.
        vectors: (n, 3): g in the crystal's Cartesian axes, in 1/angstrom, without 2 pi.
        strengths: (n,): |F| over the cell's volume, in 1/angstrom^2.
    """

    indices: Array
    vectors: Array
    strengths: Array

    def __getitem__(self, kept: Array) -> "Reflections":
        return Reflections(self.indices[kept], self.vectors[kept], self.strengths[kept])


def _scattering_factor(element: str, lengths: Array) -> Array:
    """Return an element's electron scattering factor in angstrom, at these lengths |g| in 1/angstrom.

    It is the sum of five Gaussians a exp(-b |g|^2 / 4), from the International Tables (volume C, table 4.3.2.2).
    """
    atomic_number = min(gemmi.Element(element).atomic_number, _LAST_TABULATED)
    a, b = np.reshape(gemmi.Element(atomic_number).c4322.get_coefs(), (2, 5))
    return np.exp(-np.outer(lengths**2 / 4, b)) @ a


def allowed_reflections(crystal: Crystal, min_spacing: float, limit: int) -> Reflections:
    """Return the reflections whose structure factor F = sum f exp(2 pi i g . r) is not zero.

    Args:
        crystal: The crystal.
        min_spacing: The least spacing of the reflecting planes, in angstrom.
        limit: The most reciprocal lattice points that may be listed.

    Raises:
        TooManyPointsError: If there are more.
    """
    reciprocal = np.linalg.inv(crystal.primitive).T
    primitive_indices = short_vectors(reciprocal, 1 / min_spacing, limit=limit)
    vectors = primitive_indices @ reciprocal
    lengths = np.linalg.norm(vectors, axis=1)

    scattering = {element: _scattering_factor(element, lengths) for element in composition(crystal.occupancies)}
    structure_factors = np.zeros(len(vectors), complex)
    in_phase = np.zeros(len(vectors))
    for position, site in zip(crystal.positions, crystal.occupancies, strict=True):
        amplitude = sum(fraction * scattering[element] for element, fraction in site.items())
        structure_factors += amplitude * np.exp(2j * np.pi * primitive_indices @ position)
        in_phase += amplitude
    allowed = np.abs(structure_factors) > FORBIDDEN_FRACTION * in_phase

    indices = np.rint(vectors @ crystal.cell.T).astype(int)
    signs = np.sign(indices @ _LEADING_INDEX_WEIGHTS).astype(int)[:, None]
    reflections = Reflections(
        indices=signs * indices,
        vectors=signs * vectors,
        strengths=np.abs(structure_factors) / np.linalg.det(crystal.primitive),
    )
    # Reflections of equal length come by falling h, then k, then l. np.lexsort sorts by its last key first.
    order = np.lexsort((*-reflections.indices.T[::-1], np.round(lengths, TIE_DECIMALS)))
    return reflections[order[allowed[order]]]
