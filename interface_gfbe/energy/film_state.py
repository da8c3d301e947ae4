"""A film on its substrate: how given lines strain and tilt it, and which lines it has at a thickness.

The substrate is thick, and stays as it is. By the Frank-Bilby equation, a vector p of the interface is the film's
vector F-^-1 p + sum (eta . p) b of the reference state. That fixes both the film's strain and its orientation.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.slip_systems import SlipTiers
from interface_gfbe.energy.film import FilmElasticity, FilmEnergy, strain_vector
from interface_gfbe.energy.film_lines import FilmArray, LineKind, glide_lines
from interface_gfbe.energy.voigt import rotate_stiffness
from interface_gfbe.lattice.rotations import nearest_rotation, smallest_rotation, unit
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.reference.state import TERRACE_NORMAL, ReferenceState
from interface_gfbe.solver.equation import NaturalState
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network

# A harder tier of slip systems is called on if the easier ones must leave more than this fraction of the misfit.
# A miscut of a few degrees leaves less, and does not wake another system.
MAX_UNRELIEVED_FRACTION = 0.1
# A strain below this is rounding noise.
ZERO_STRAIN = 1e-12
# The strain is not quite linear in the densities. Its correction is repeated until it changes by less than this,
STRAIN_TOLERANCE = 1e-11
# and has failed if that takes more rounds than this.
MAX_CORRECTIONS = 200


@dataclass(frozen=True, eq=False)
class FilmOnSubstrate:
    """A film with the lines that it may have.

    Attributes:
        reference: The reference state. Plus is the film.
        natural: The unstrained crystals, and the plane of the substrate's surface.
        stiffness: The (3, 3, 3, 3) tensors of (substrate, film) in their own axes, in any one unit. The substrate's
            may be None, and it is then taken to continue the film.
        steps: Those of the substrate, which are there at any thickness.
        core_radius: In angstrom; None for the |b| / e of Matthews and Blakeslee.
        kinds: The lines that may form.
    """

    reference: ReferenceState
    natural: NaturalState
    stiffness: tuple[Array | None, Array]
    steps: tuple[FilmArray, ...] = ()
    core_radius: float | None = None
    kinds: tuple[LineKind, ...] = ()

    @cached_property
    def axes(self) -> Array:
        """(3, 3) rows: e1 and e2 as the miscut turns them into the interface, and its normal."""
        return smallest_rotation(TERRACE_NORMAL, self.natural.normal).T

    def _film_plane(self, lines: Iterable[FilmArray]) -> Array:
        """Return (3, 2): the film's vectors in the reference state that lie along the two axes of the interface."""
        to_reference = np.linalg.inv(self.natural.F_minus)
        for array in (*self.steps, *lines):
            to_reference = to_reference + np.outer(array.mode.burgers, array.eta)
        return to_reference @ self.axes[:2].T

    def _fit(self, lines: Iterable[FilmArray]) -> tuple[Array, Array]:
        """Return how the unstrained film is fitted to the substrate, by a polar decomposition.

        Returns:
            The (3, 3) directions of the unstrained film that come to lie along ``axes``, as rows; and the (2, 2) strain
            in the plane, as a change of length over the film's own length.
        """
        left, stretches, right = np.linalg.svd(self.natural.F_plus @ self._film_plane(lines), full_matrices=False)
        first, second = (left @ right).T
        strain = right.T @ np.diag(1 / stretches - 1) @ right
        return np.array([first, second, np.cross(first, second)]), np.where(np.abs(strain) < ZERO_STRAIN, 0.0, strain)

    def strain(self, lines: Iterable[FilmArray] = ()) -> Array:
        """Return the film's (2, 2) strain along the first two ``axes``. Without lines, that is the misfit."""
        return self._fit(lines)[1]

    def normal_strain(self, lines: Iterable[FilmArray]) -> float:
        """Return the film's strain along the normal of the interface."""
        return float(self.elasticity.normal_strains(strain_vector(self.strain(lines)))[2])

    @cached_property
    def misfit(self) -> Array:
        """(3,): the strain of the coherent film, in the form that ``FilmEnergy`` takes."""
        return strain_vector(self.strain())

    @cached_property
    def _to_film_axes(self) -> Array:
        """(3, 3): takes columns of the reference state to the unstrained film, in the axes of the coherent film."""
        return self._fit(())[0] @ self.natural.F_plus

    @cached_property
    def elasticity(self) -> FilmElasticity:
        """The stiffness of both crystals, in the film's axes."""
        minus, plus = self.reference.sides
        of_substrate, of_film = self.stiffness
        film = rotate_stiffness(of_film, self._to_film_axes @ np.linalg.solve(plus.stretch, plus.orientation))
        if of_substrate is None:
            return FilmElasticity(film, film)
        to_axes = self.axes @ self.natural.F_minus @ np.linalg.solve(minus.stretch, minus.orientation)
        return FilmElasticity(rotate_stiffness(of_substrate, to_axes), film)

    @cached_property
    def energy(self) -> FilmEnergy:
        """The energy as a function of the amounts of ``kinds``."""
        # A pure step has no elastic energy, and relieves no strain.
        members = [
            (number, array)
            for number, kind in enumerate(self.kinds)
            for array in kind
            if array.mode.burgers_length > ZERO_LENGTH
        ]
        belongs = np.arange(len(self.kinds))[:, None] == np.array([number for number, _ in members], dtype=int)
        burgers = np.reshape([array.mode.burgers for _, array in members], (-1, 3)) @ self._to_film_axes.T
        eta = np.reshape([array.eta for _, array in members], (-1, 3)) @ self.axes[:2].T
        core_radii = np.linalg.norm(burgers, axis=1) / np.e
        if self.core_radius is not None:
            core_radii[:] = self.core_radius
        return FilmEnergy(
            modulus=self.elasticity.modulus,
            strains=belongs @ -strain_vector(burgers[:, :2, None] * eta[:, None, :]),
            lengths=belongs * np.linalg.norm(eta, axis=1),
            prefactors=self.elasticity.line_prefactors(burgers, unit(eta)),
            core_radii=core_radii,
        )

    @cached_property
    def onsets(self) -> Array:
        """(k,): the thickness in angstrom from which each kind would pay in the coherent film; infinity for never."""
        return self.energy.onsets(self.misfit)

    @cached_property
    def unrelieved_fraction(self) -> float:
        """The fraction of the misfit that these lines leave in the thickest film."""
        return self.energy.unrelieved_fraction(self.misfit)

    def with_glide(self, slip: SlipTiers) -> "FilmOnSubstrate":
        """Return the film with the lines of as many tiers of slip systems as it needs to relieve its misfit."""
        film = self
        for systems in slip.tiers:
            lines = glide_lines(self.reference, systems, self._film_plane(()), self.axes[:2])
            film = replace(film, kinds=(*film.kinds, *lines))
            if film.unrelieved_fraction <= MAX_UNRELIEVED_FRACTION:
                break
        return film

    def lines_at(self, thickness: float) -> list[FilmArray]:
        """Return the arrays of least energy at a thickness in angstrom, without the substrate's steps."""
        misfit = self.misfit
        for _ in range(MAX_CORRECTIONS):
            amounts = self.energy.best_amounts(misfit, thickness)
            lines = []
            for number in np.flatnonzero(amounts):
                lines += [replace(array, eta=amounts[number] * array.eta) for array in self.kinds[number]]
            # The misfit with which the linear model would give these lines their true strain.
            corrected = strain_vector(self.strain(lines)) - amounts @ self.energy.strains
            if np.abs(corrected - misfit).max() < STRAIN_TOLERANCE:
                return lines
            misfit = corrected
        raise ArithmeticError("the strain of a film did not converge")

    def deformation(self, lines: Sequence[FilmArray]) -> Array:
        """Return the (3, 3) deformation from the reference state to the film as these lines strain and turn it."""
        directions, strain = self._fit(lines)
        in_axes = np.eye(3)
        in_axes[:2, :2] += strain
        in_axes[:, 2] += self.elasticity.normal_strains(strain_vector(strain))
        return self.axes.T @ in_axes @ directions @ self.natural.F_plus

    def lean(self, lines: Sequence[FilmArray]) -> Array:
        """Return the (3,) unit normal of the film's terrace planes. That of the substrate's is e3."""
        return unit(np.linalg.inv(self.deformation(lines))[2])

    def network(self, lines: Sequence[FilmArray], cost: LineCost) -> Network:
        """Return the lines and then the substrate's steps as a network, which is checked against the equation.

        The strain that is left goes into the film's ``stretch`` in the network's own reference state. So the crystals
        of the network are the strained film and the substrate, and whatever draws or builds it needs nothing more.
        """
        F_plus = self.deformation(lines)
        plus = self.reference.plus
        # F_plus is split into a rotation and a stretch that keeps the terrace flat, with no turn about its normal.
        upright = smallest_rotation(self.lean(lines), TERRACE_NORMAL) @ F_plus
        in_terrace = np.eye(3)
        in_terrace[:2, :2] = upright[:2, :2] @ np.linalg.inv(plus.stretch[:2, :2])
        stretch = nearest_rotation(in_terrace).T @ upright
        stretch[2, :2] = 0
        reference = replace(self.reference, plus=replace(plus, stretch=stretch))

        arrays = (*lines, *self.steps)
        eta = np.reshape([array.eta for array in arrays], (-1, 3))
        natural = replace(self.natural, F_plus=F_plus)
        return Network.from_densities(reference, natural, [array.mode for array in arrays], eta, cost)
