"""The energy of a film on a thick substrate, and the densities of lines that make it least.

At thickness t the energy for each area is::

    (t / 2) e : C : e + sum_m E_m(t) / d_m,        E_m(t) = (b . K . b / 4 pi) ln(e t / |b|)

Here e is the strain in the plane of the film, C its stiffness with a free surface, d_m the spacing of array m, and K
the energy-factor matrix of a line in the interface. If all is isotropic, this is Matthews and Blakeslee's model.

Vectors and strains are in the *film's axes*: two in the interface, and its normal. A strain in the plane is a (3,)
vector (e11, e22, sqrt(2) e12), so that its dot product is that of the tensor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.stroh import BicrystalResponse
from interface_gfbe.energy.voigt import to_voigt

# A line whose strain has a smaller cosine than this with the film's stress feels no force.
NO_FORCE_COSINE = 1e-9
# Kinds of line whose net forces differ by less than this fraction of their energy are equally favoured.
SAME_FORCE_FRACTION = 1e-6
# Added to the unit diagonal of the quadratic form, which is singular with more than three kinds of line.
RIDGE = 1e-13
# The larger ridge with which equally favoured lines are made to share the work evenly.
SHARING_RIDGE = 1e-8
# A slope of the scaled energy below this is rounding noise.
SLOPE_NOISE = 1e-14
# The thickness at which a line first pays is found by halving its bracket this often, which reaches rounding.
BISECTIONS = 60
# In angstrom. A line that would first pay in a thicker film than this, which is a metre, never does.
MAX_CRITICAL_THICKNESS = 1e10

_NORMAL = np.array([0.0, 0.0, 1.0])
# The Voigt indices of (11, 22, 12), and the factors that make the matrix act on strains with their sqrt(2).
_IN_PLANE = [0, 1, 5]
_MANDEL = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])


def isotropic_stiffness(poisson: float) -> Array:
    """Return the (3, 3, 3, 3) stiffness of an isotropic solid whose shear modulus is 1."""
    lame = 2 * poisson / (1 - 2 * poisson)
    pairs = np.einsum("ij,kl->ijkl", np.eye(3), np.eye(3))
    return lame * pairs + pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 2, 3, 1)


def strain_vector(tensors: Array) -> Array:
    """Return the (..., 3) strains (e11, e22, sqrt(2) e12) of the symmetric parts of (..., 2, 2) tensors."""
    shear = (tensors[..., 0, 1] + tensors[..., 1, 0]) / np.sqrt(2)
    return np.stack([tensors[..., 0, 0], tensors[..., 1, 1], shear], axis=-1)


@dataclass(frozen=True, eq=False)
class FilmElasticity:
    """The (3, 3, 3, 3) stiffness of the ``substrate`` and of the ``film``, in the film's axes and in any one unit."""

    substrate: Array
    film: Array

    @cached_property
    def _compliance(self) -> Array:
        return np.linalg.inv(to_voigt(self.film) * np.outer(_MANDEL, _MANDEL))

    @cached_property
    def modulus(self) -> Array:
        """(3, 3): takes a strain in the plane to the stress there, with no traction on the surface."""
        return np.linalg.inv(self._compliance[np.ix_(_IN_PLANE, _IN_PLANE)])

    def normal_strains(self, strain: Array) -> Array:
        """Return (2 e13, 2 e23, e33), with which the free surface answers a (3,) strain in the plane."""
        engineering = _MANDEL * (self._compliance[:, _IN_PLANE] @ self.modulus @ strain)
        return engineering[[4, 3, 2]]

    def line_prefactors(self, burgers: Array, across: Array) -> Array:
        """Return b . K . b / 4 pi of each of m lines.

        Args:
            burgers: (m, 3), in angstrom.
            across: (m, 2) unit vectors in the interface at right angles to the lines.
        """
        directions = np.pad(across, ((0, 0), (0, 1)))
        factors = BicrystalResponse.of(self.substrate, self.film, directions, _NORMAL).modulus.real
        return np.einsum("mi,mij,mj->m", burgers, factors, burgers) / (4 * np.pi)


@dataclass(frozen=True, eq=False)
class FilmEnergy:
    """The energy of a film with k kinds of line to choose from. A kind may be several arrays that keep their ratio.

    Attributes:
        modulus: (3, 3) as in ``FilmElasticity``.
        strains: (k, 3) the strain that a unit amount of each kind adds.
        lengths: (k, m) the length of line for each area that it has in each of m arrays.
        prefactors: (m,) the b . K . b / 4 pi of each array.
        core_radii: (m,) the r0 of each array's ln(t / r0), in angstrom.
    """

    modulus: Array
    strains: Array
    lengths: Array
    prefactors: Array
    core_radii: Array

    def line_energies(self, thickness: float | Array) -> Array:
        """Return the (k,) energies of a unit amount of each kind, at one thickness or at a thickness for each.

        Below t = e r0 the logarithm gives way to its tangent through the origin, so that no energy is negative.
        """
        ratios = np.reshape(thickness, (-1, 1)) / self.core_radii
        logarithms = np.where(ratios > np.e, np.log(ratios), ratios / np.e)
        return (self.lengths * self.prefactors * logarithms).sum(axis=1)

    @cached_property
    def _whitening(self) -> Array:
        """(3, 3): takes a strain to a vector whose square is e : C : e."""
        return np.linalg.cholesky(self.modulus).T

    def onsets(self, misfit: Array) -> Array:
        """Return the (k,) thickness from which each kind pays in a coherent film with this (3,) strain.

        It is 0 for a kind that pays in the thinnest film, and infinity for one that never does.
        """
        whitened_strains = self.strains @ self._whitening.T
        whitened_misfit = self._whitening @ misfit
        forces = -whitened_strains @ whitened_misfit
        noise = NO_FORCE_COSINE * np.linalg.norm(whitened_strains, axis=1) * np.linalg.norm(whitened_misfit)

        # The line energy over the thickness never rises with the thickness, so there is one crossing.
        thinnest = np.full(len(forces), self.core_radii.min(initial=1.0))
        low = thinnest
        high = np.full(len(forces), MAX_CRITICAL_THICKNESS)
        ever_pays = (forces > noise) & (forces * high > self.line_energies(high))
        always_pays = forces * thinnest > self.line_energies(thinnest)
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            pays = forces * middle > self.line_energies(middle)
            low = np.where(pays, low, middle)
            high = np.where(pays, middle, high)
        return np.where(ever_pays, np.where(always_pays, 0.0, high), np.inf)

    def unrelieved_fraction(self, misfit: Array) -> float:
        """Return the fraction of a (3,) misfit, in the norm of its energy, that no amount of these lines relieves."""
        whitened_misfit = self._whitening @ misfit
        size = np.linalg.norm(whitened_misfit)
        if not size or not len(self.strains):
            return float(size > 0)
        columns = self._whitening @ self.strains.T
        columns = columns / max(np.linalg.norm(columns, axis=0).max(), SLOPE_NOISE)
        target = whitened_misfit / size
        amounts = _least_non_negative(columns, columns.T @ target, SHARING_RIDGE)
        return float(np.linalg.norm(target + columns @ amounts))

    def best_amounts(self, misfit: Array, thickness: float) -> Array:
        """Return the (k,) amounts, none negative, at which a film with this (3,) misfit has the least energy.

        Kinds that are equally favoured, as symmetry makes them, share the work as evenly as they can.
        """
        amounts = np.zeros(len(self.strains))
        whitened_misfit = self._whitening @ misfit
        size = np.linalg.norm(whitened_misfit)
        columns = self._whitening @ self.strains.T
        longest = np.linalg.norm(columns, axis=0).max(initial=0)
        if not size or not longest:
            return amounts

        # In these units the energy is |target + columns x|^2 / 2 + costs . x, with vectors of at most unit length.
        columns = columns / longest
        target = whitened_misfit / size
        costs = self.line_energies(thickness) / (thickness * longest * size)
        first = _least_non_negative(columns, columns.T @ target + costs, RIDGE)
        if not first.any():
            return amounts
        relief = columns @ first
        net_forces = -columns.T @ (target + relief) - costs
        favoured = np.flatnonzero((first > 0) | (net_forces > -SAME_FORCE_FRACTION * costs))

        unit_relief = relief / np.linalg.norm(relief)
        shared = _least_non_negative(columns[:, favoured], -columns[:, favoured].T @ unit_relief, SHARING_RIDGE)
        used = favoured[shared > 0]
        amounts[used] = np.linalg.lstsq(columns[:, used], relief, rcond=SAME_FORCE_FRACTION)[0]
        return np.maximum(amounts, 0) * size / longest


def _least_non_negative(columns: Array, slopes: Array, ridge: float) -> Array:
    """Return the x >= 0 that minimises (|columns x|^2 + ridge |x|^2) / 2 + slopes . x.

    This is the active-set method of Lawson and Hanson. It is written out because importing scipy.optimize takes
    longer than the whole of a film's solve.

    Args:
        columns: (3, k), none longer than 1.
        slopes: (k,).
        ridge: A small positive number.
    """
    count = len(slopes)
    hessian = columns.T @ columns + ridge * np.eye(count)
    x = np.zeros(count)
    # The method ends in a few steps for each unknown; the limit only guards against cycling by rounding.
    for _ in range(5 * count):
        gradient = np.where(x > 0, 0.0, hessian @ x + slopes)
        entering = gradient.argmin()
        if gradient[entering] > -SLOPE_NOISE * (1 + x.sum()):
            break
        is_free = x > 0
        is_free[entering] = True
        while True:
            trial = np.zeros(count)
            trial[is_free] = np.linalg.solve(hessian[np.ix_(is_free, is_free)], -slopes[is_free])
            blocked = np.flatnonzero(is_free & (trial < 0))
            if not len(blocked):
                break
            # Go toward the trial until an unknown reaches zero, and hold that one there.
            fractions = x[blocked] / (x[blocked] - trial[blocked])
            x = np.maximum(x + fractions.min() * (trial - x), 0)
            is_free[blocked[fractions.argmin()]] = False
        x = trial
    return x
