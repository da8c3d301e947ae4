"""The rotations about one axis that leave a lattice with a given coincidence index Sigma, exactly or nearly."""

from collections.abc import Iterator
from math import atan2, degrees, gcd, isqrt, sqrt

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.coincidence import coincidence, rational_coincidence
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import cross_matrix, rotation_about
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS, points_near, short_vectors, shortest_length

# The largest entry of an axis's integer cross-product matrix. An axis that needs more is taken as irrational.
MAX_GENERATOR_ENTRY = 2000
# The largest Sigma for which near-coincidences are sought.
MAX_NEAR_SIGMA = 100
# The largest whole number in the ratio of two squared edges of an ideal cell.
MAX_RATIO_TERM = 200
# A scaled metric is rounded to this many decimals before it is made whole, so that equal entries round alike.
METRIC_DECIMALS = 7
# A metric of small whole numbers with an eigenvalue below this is that of no cell.
MIN_METRIC_EIGENVALUE = 1e-9
# Twin planes are listed down to a spacing this factor below that at which the shortest lattice row could be the axis.
TWIN_PLANE_MARGIN = 1.1
# A twin's strain is half the tangent of the angle between its row and the plane's normal. So rows are sought up to a
# tangent of this many times the strain limit: 2, and a margin.
TANGENT_PER_STRAIN = 2.1


def _divisors(number: int) -> list[int]:
    small = [k for k in range(1, isqrt(number) + 1) if number % k == 0]
    large = [number // k for k in small]
    return sorted({*small, *large})


def _coprime_solutions(total: int, norm: int) -> Iterator[tuple[int, int]]:
    """Yield the coprime integers m >= 0 and n > 0 with m^2 + norm n^2 = total."""
    trial_n = np.arange(1, isqrt(total // norm) + 1)
    m_squared = total - norm * trial_n**2
    is_square = np.rint(np.sqrt(m_squared)).astype(np.int64) ** 2 == m_squared
    for n in trial_n[is_square].tolist():
        m = isqrt(total - norm * n * n)
        if gcd(m, n) == 1:
            yield m, n


def coincidence_angles(basis: Array, axis: Array, sigma: int) -> list[float]:
    """Return every angle of rotation about an axis that gives a CSL with this Sigma.

    In lattice coordinates the cross product with the axis is a multiple of a coprime integer matrix K, with
    K^3 = -N K. For coprime integers m and n, the rational rotations about the axis are

        I + 2 n (m K + n K^2) / (m^2 + N n^2),     tan(angle / 2) = sqrt(N) n / m

    and the fraction cancels by a divisor of 4 N at most. Where K is irrational, only the half turn can be rational.

    Args:
        basis: (3, 3) Cartesian rows of a primitive cell.
        axis: (3,) Cartesian axis, of any length.
        sigma: The coincidence index.

    Returns:
        The angles in degrees, in (0, 180] and in ascending order.

    >>> [round(angle, 2) for angle in coincidence_angles(np.eye(3), np.array([0, 0, 1]), 5)]
    [36.87, 53.13, 126.87, 143.13]
    """
    generator = coprime_integers(basis @ cross_matrix(axis).T @ np.linalg.inv(basis), MAX_GENERATOR_ENTRY)
    if generator is None:
        half_turn = coincidence(basis, basis @ rotation_about(axis, 180).T, sigma)
        return [180.0] if half_turn is not None and half_turn.sigma[0] == sigma else []

    k = generator.astype(object)  # Python integers, which cannot overflow
    norm = -int(np.trace(k @ k)) // 2
    # In lowest terms the denominator divides Sigma, which leaves these values for m^2 + N n^2.
    denominators = {divisor * cancelled for divisor in _divisors(sigma) for cancelled in _divisors(4 * norm)}
    angles = []
    for denominator in sorted(denominators):
        for m, n in _coprime_solutions(denominator, norm):
            numerators = denominator * np.eye(3, dtype=object) + 2 * n * (m * k + n * k @ k)
            if rational_coincidence(numerators.tolist(), denominator).sigma[0] == sigma:
                angles.append(degrees(2 * atan2(sqrt(norm) * n, m)))
    return sorted(angles)


def _ideal_cells(cell: Array, max_term: int) -> Iterator[Array]:
    """Yield cells near this one whose metric has entries in the ratios of small whole numbers.

    Args:
        cell: (3, 3) Cartesian rows.
        max_term: Each squared edge in turn is scaled to each whole number up to this, and the rest are rounded.
    """
    # The coefficients of the quadratic form: squared edges, and twice the dot products of edges.
    off_diagonal_doubled = 2 - np.eye(3)
    form = cell @ cell.T * off_diagonal_doubled
    scales = np.arange(1, max_term + 1)[:, None] / np.diag(form)
    scaled_forms = form.ravel() * scales.reshape(-1, 1)
    integer_forms = np.rint(np.round(scaled_forms, METRIC_DECIMALS)).astype(np.int64)
    coprime_forms = np.unique(integer_forms // np.gcd.reduce(integer_forms, axis=1)[:, None], axis=0)
    for metric in coprime_forms.reshape(-1, 3, 3) / off_diagonal_doubled:
        if np.linalg.eigvalsh(metric)[0] > MIN_METRIC_EIGENVALUE:
            yield np.linalg.cholesky(metric)


def _rotations_of_ideal_cells(basis: Array, cell: Array, axis: Array, sigma: int) -> Iterator[Array]:
    """Yield the rotations about the axis that are exact coincidences at nearby axial ratios.

    The arguments, and the form of the maps, are those of ``near_coincidences``.
    """
    for ideal_cell in _ideal_cells(cell, max_term=min(4 * sigma + 8, MAX_RATIO_TERM)):
        ideal_basis = basis @ np.linalg.solve(cell, ideal_cell)
        cartesian_axis = axis @ ideal_basis
        for angle in coincidence_angles(ideal_basis, cartesian_axis, sigma):
            for sense in (1, -1):
                yield ideal_basis @ rotation_about(cartesian_axis, sense * angle).T @ np.linalg.inv(ideal_basis)


def _twin_operations(basis: Array, axis: Array, sigma: int, max_strain: float) -> Iterator[Array]:
    """Yield half turns about lattice rows that are nearly normal to a plane through the axis, with twin index Sigma.

    The arguments, and the form of the maps, are those of ``near_coincidences``.
    """
    reciprocal = np.linalg.inv(basis).T
    zone = layered_basis(reciprocal, axis)[:2]
    # One period of the row crosses twice as many planes as the twin index, or just as many if that is odd.
    plane_counts = [2 * sigma, sigma] if sigma % 2 == 1 else [2 * sigma]
    for crossings in plane_counts:
        planes = short_vectors(zone @ reciprocal, TWIN_PLANE_MARGIN * crossings / shortest_length(basis)) @ zone
        planes = planes[np.gcd.reduce(planes, axis=1) == 1]
        normals = planes @ reciprocal
        # Where the row would end if it were exactly normal to the plane.
        ideal_ends = crossings * normals / (normals**2).sum(axis=1, keepdims=True)
        radii = TANGENT_PER_STRAIN * max_strain * np.linalg.norm(ideal_ends, axis=1)
        plane_index, rows = points_near(basis, ideal_ends, radii)
        planes = planes[plane_index]
        kept = ((planes * rows).sum(axis=1) == crossings) & (np.gcd.reduce(rows, axis=1) == 1)
        yield from 2 * planes[kept, :, None] * rows[kept, None] / crossings - np.eye(3)


def near_coincidences(
    basis: Array, cell: Array, axis: Array, sigma: int, max_strain: float
) -> list[tuple[float, Array]]:
    """Return the rational maps of index Sigma that are nearly rotations of a lattice and keep the line of an axis.

    Such a map is either a rotation about the axis that is exact at nearby axial ratios, or a twin on a plane that
    holds the axis.

    Args:
        basis: (3, 3) Cartesian rows of a primitive cell.
        cell: (3, 3) Cartesian rows of a cell that shows the symmetry, such as the conventional one.
        axis: (3,) coprime coefficients of the axis in ``basis``.
        sigma: The coincidence index.
        max_strain: The largest strain that each of the two crystals may need to coincide exactly.

    Returns:
        Pairs of that strain and the map, the least strained first. A map (3, 3) acts on rows of coefficients of
        ``basis``.
    """
    candidates = [
        *_rotations_of_ideal_cells(basis, cell, axis, sigma),
        *_twin_operations(basis, axis, sigma, max_strain),
    ]
    distinct: dict[bytes, tuple[float, Array]] = {}
    for candidate in candidates:
        numerators = np.rint(candidate * sigma).astype(np.int64)
        cartesian_map = np.linalg.solve(basis, numerators @ basis) / sigma
        stretches = np.linalg.svd(cartesian_map, compute_uv=False)
        strain = float(np.abs((stretches - 1) / (stretches + 1)).max())
        if strain <= max_strain:
            distinct.setdefault(numerators.tobytes(), (strain, numerators / sigma))
    return sorted(distinct.values(), key=lambda strain_and_map: round(strain_and_map[0], TIE_DECIMALS))
