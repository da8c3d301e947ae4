"""Periodic elastic fields in a half-space, by the Stroh formalism without its eigenvectors.

In the half-space n . x > 0, a displacement that varies as exp(i k m . x) with k > 0 and decays is

    u = exp(i k (m . x + P n . x)) a,        traction on the plane = -k M u

for any vector a. The decay matrix P has the three Stroh eigenvalues with positive imaginary part, and M is the
Hermitian impedance. In the half-space n . x < 0 the same holds with conj(P) and +k conj(M). Both matrices are smooth
in the stiffness even where eigenvalues meet, as they do in an isotropic medium.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array

# The relative change at which the matrix sign iteration stops. The error that is left is its square.
SIGN_TOLERANCE = 1e-9
# The iteration has failed if it takes this many steps.
MAX_SIGN_STEPS = 60
# Trial shifts of the characteristic polynomial of P, in units of the cube of its least Im(eigenvalue).
POLYNOMIAL_SHIFTS = (0.0, 1e-14, 1e-12, 1e-10)


def half_space_matrices(stiffness: Array, directions: Array, normal: Array) -> tuple[Array, Array]:
    """Return the decay matrix P and the impedance M of a half-space, for each of some wave directions.

    Newton's iteration N <- (N - N^-1) / 2 drives the eigenvalues of Stroh's 6x6 matrix N to +-i. Its limit holds the
    Barnett-Lothe tensors S and H, and M = H^-1 (I + i S).

    Args:
        stiffness: (3, 3, 3, 3), in GPa.
        directions: (m, 3) unit vectors in the plane.
        normal: (3,) unit vector into the half-space.

    Returns:
        P and M, each (m, 3, 3). M is in GPa.
    """
    scale = np.abs(stiffness).max()
    scaled = stiffness / scale
    # Stroh's matrices are Q_ik = C_ijkl m_j m_l, R_ik = C_ijkl m_j n_l and T_ik = C_ijkl n_j n_l.
    along_normal = scaled @ normal
    Q = np.einsum("ijkl,mj,ml->mik", scaled, directions, directions)
    R_transposed = np.einsum("ijk,mj->mki", along_normal, directions)
    T_inverse = np.linalg.inv(np.einsum("ijk,j->ik", along_normal, normal))

    N = np.empty((len(directions), 6, 6))
    N[:, :3, :3] = -T_inverse @ R_transposed
    N[:, :3, 3:] = T_inverse
    N[:, 3:, :3] = R_transposed.swapaxes(1, 2) @ T_inverse @ R_transposed - Q
    N[:, 3:, 3:] = N[:, :3, :3].swapaxes(1, 2)
    for _ in range(MAX_SIGN_STEPS):
        change = (N + np.linalg.inv(N)) / 2
        N -= change
        if np.abs(change).max(initial=0) <= SIGN_TOLERANCE * np.abs(N).max(initial=0):
            break
    else:
        raise ArithmeticError("The Barnett-Lothe tensors did not converge.")

    S = N[:, :3, :3]
    H = N[:, :3, 3:]
    impedance = np.linalg.solve(H, np.eye(3) + 1j * S)
    decay = T_inverse @ (1j * impedance - R_transposed)
    return decay, scale * impedance


def spectral_terms(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Return nodes p_j and vectors w_j such that f(matrix) @ vector = sum f(p_j) w_j.

    This holds for every f that is analytic in the half of the complex plane that holds the eigenvalues. It is
    polynomial interpolation at the roots of chi(p) + e, where chi is the characteristic polynomial. As
    chi(matrix) = 0, the error is of order e however far the roots move, so a tiny shift e can part repeated roots
    widely. The e with the least sum of that error and rounding is taken, which is 0 for distinct eigenvalues.

    Args:
        matrix: (3, 3) complex, with all its eigenvalues on one side of the real axis.
        vector: (3,).

    Returns:
        The (3,) nodes, and the (3, 3) vectors as rows.
    """
    eigenvalues = np.linalg.eigvals(matrix)
    centre = eigenvalues.mean()
    scale = np.abs(eigenvalues.imag).min()
    scaled = (matrix - centre * np.eye(3)) / scale
    polynomial = np.poly((eigenvalues - centre) / scale).astype(complex)

    trials = []
    for shift in POLYNOMIAL_SHIFTS:
        roots = np.roots(polynomial + [0, 0, 0, shift])
        if len(set(roots)) < 3:
            continue
        terms = _interpolation_terms(scaled, vector, roots)
        error = shift * np.abs(vector).max() + np.finfo(float).eps * np.abs(terms).max()
        trials.append((error, centre + scale * roots, terms))
    _, nodes, terms = min(trials, key=lambda trial: trial[0])
    return nodes, terms


def _interpolation_terms(matrix: Array, vector: Array, nodes: Array) -> Array:
    """Return the (3, 3) rows w_j for three distinct nodes.

    This is Newton's form of the interpolating polynomial. Rounding in its linear and quadratic factors then meets
    divided differences, which stay small.
    """
    linear = matrix @ vector - nodes[0] * vector
    quadratic = matrix @ linear - nodes[1] * linear
    terms = quadratic / ((nodes - np.roll(nodes, 1)) * (nodes - np.roll(nodes, 2)))[:, None]
    terms[0] += vector + linear / (nodes[0] - nodes[1])
    terms[1] += linear / (nodes[1] - nodes[0])
    return terms


@dataclass(frozen=True, eq=False)
class BicrystalResponse:
    """How two joined half-spaces answer a jump u+ - u- = J exp(i k m . x), k > 0, for each of some directions m.

    Attributes:
        decay_minus, decay_plus: (m, 3, 3): P of each side. The displacement there is exp(i k (m . x + P n . x)) times
            its value on the plane.
        share_plus: (m, 3, 3): the part of the jump that plus takes. On the plane, u+ = share_plus J and
            u- = (share_plus - I) J.
        modulus: (m, 3, 3), Hermitian, in GPa. The traction is -k modulus J / 2. Its real part is the energy-factor
            matrix K.
    """

    decay_minus: Array
    decay_plus: Array
    share_plus: Array
    modulus: Array

    @classmethod
    def of(cls, stiffness_minus: Array, stiffness_plus: Array, directions: Array, normal: Array) -> "BicrystalResponse":
        """Solve for the response that leaves the traction continuous.

        Args:
            stiffness_minus, stiffness_plus: (3, 3, 3, 3), in GPa.
            directions: (m, 3) unit wave directions in the interface.
            normal: (3,) unit vector from minus into plus.
        """
        decay_minus, impedance_minus = half_space_matrices(stiffness_minus, directions, normal)
        decay_plus, impedance_plus = half_space_matrices(stiffness_plus, directions, normal)
        share_plus = np.linalg.solve(impedance_plus + impedance_minus.conj(), impedance_minus.conj())
        return cls(decay_minus.conj(), decay_plus, share_plus, modulus=2 * impedance_plus @ share_plus)

    def side(self, plus: bool) -> tuple[Array, Array]:
        """Return one crystal's decay matrices, and the matrices that take a jump to its displacement on the plane."""
        if plus:
            return self.decay_plus, self.share_plus
        return self.decay_minus, self.share_plus - np.eye(3)
