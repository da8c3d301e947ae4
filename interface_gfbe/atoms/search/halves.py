"""The two perfect crystals of an interface as an engine has them, and what their atoms cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.model.calculator import BOLTZMANN, EV_PER_MASS
from interface_gfbe.atoms.model.engine import Engine, masses_of
from interface_gfbe.atoms.periodic import Layers, least_tilted, wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError

# Angstrom: heights that differ by less are one plane.
SAME_PLANE = 0.02
# Angstrom: the least height of the box in which a crystal relaxes, and half of the slab that gives its faces' energy.
BOX_HEIGHT, FACE_DEPTH = 4.0, 12.0
# A clamp is as thick as its free face exerts this force, in eV per angstrom, and at least this many bonds.
FELT_FORCE, LEAST_CLAMP = 0.02, 1.5
# Angstrom of vacuum beyond each face.
VACUUM = 10.0
# Lindemann's rule: a crystal melts about where kT is this share of an atom's stiffness times its bond squared.
LINDEMANN = 0.0025
# Radians of the lightest atom's vibration in one step of the dynamics.
PHASE_STEP = 0.3
# eV per atom: chemical potentials that miss a crystal's energy by more are not in equilibrium with it.
SAME_ENERGY = 2e-3


@dataclass(frozen=True, eq=False)
class Half:
    """A crystal as copies of one ``layer`` of whole formula units, each a ``step`` farther from the interface.

    Attributes:
        motif: The crystal in the cell's axes, before it relaxed.
        layer, types: The atoms of one cell, about z = 0.
        energy: eV per atom, at the cell's strain and with no stress across the interface.
        face: eV: the excess energy of its unrelaxed outer face, in one cell.
        clamp: The layers of the rigid block that holds it.
        stiffness: eV per square angstrom: how firmly an atom is held when the others stay put.
        has_shares: Whether the engine gave each atom's share of the energy.
    """

    motif: Motif
    layer: Array
    types: Array
    step: Array
    energy: float = 0.0
    face: float = 0.0
    clamp: int = 0
    stiffness: float = 0.0
    has_shares: bool = True

    @property
    def spacing(self) -> float:
        return abs(float(self.step[2]))

    @property
    def sign(self) -> int:
        return 1 if self.step[2] > 0 else -1

    @cached_property
    def bond(self) -> float:
        return float(self.motif.bonds.min())

    @cached_property
    def _around(self) -> list[Array]:
        """For each site of the motif, the vectors to its neighbours, nearest first."""
        sites, _, vectors = self.motif.neighbours(2.5 * self.motif.site_density ** (-1 / 3) + self.bond)
        return [vectors[sites == site] for site in range(len(self.motif.positions))]

    @cached_property
    def stars(self) -> list[tuple[int, Array]]:
        """For each site: how many bonds are compared, from 4 to 12, and the vectors that they may match."""
        found = []
        for vectors in self._around:
            lengths = np.linalg.norm(vectors, axis=1)
            count = int(np.clip((lengths < 1.1 * lengths[0]).sum(), 4, 12))
            found.append((count, vectors[lengths < max(1.5 * lengths[0], 1.05 * lengths[count - 1])]))
        return found

    @cached_property
    def is_tetrahedral(self) -> bool:
        """Whether each atom has four bonds toward the corners of a tetrahedron, and no other neighbour near."""

        def fits(vectors: Array) -> bool:
            lengths = np.linalg.norm(vectors[:5], axis=1)
            units = vectors[:4] / lengths[:4, None]
            bends = (units @ units.T + 1 / 3)[np.triu_indices(4, 1)]
            return bool(lengths[4] > 1.3 * lengths[3] and np.abs(bends).max() < 0.2)

        return all(map(fits, self._around))

    @cached_property
    def shells(self) -> Array:
        """For each kind of site, the distances to its twelve nearest neighbours."""
        return np.unique([np.linalg.norm(vectors[:12], axis=1).round(4) for vectors in self._around], axis=0)

    def layers(self, first: int, end: int) -> tuple[Array, Array]:
        """Positions and types, layer by layer."""
        steps = np.arange(first, end)[:, None, None] * self.step
        return (steps + self.layer).reshape(-1, 3), np.tile(self.types, len(steps))


def _unevenness(heights: Array, types: Array) -> float:
    """Angstrom between the mean heights of the elements. It is zero in a layer that has no dipole."""
    return float(np.ptp([heights[types == kind].mean() for kind in np.unique(types)]))


def _layer(motif: Motif, edges: Array, species: Sequence[str], sign: int, charges: Array | None) -> Half:
    """Cut where the layer is least polar, and then in the widest gap."""
    planes = Layers(motif.lattice, edges)
    spacing = planes.spacing
    ups = planes.points(np.zeros(3), spacing / 2, 1.5 * spacing)
    ups -= np.rint(ups @ np.linalg.pinv(edges)) @ edges
    up = ups[np.linalg.norm(ups, axis=1).round(6).argmin()]
    found = [planes.points(site, site[2] - spacing / 2, site[2] + spacing / 2) for site in motif.positions]
    kinds = np.array([species.index(kind[0][0]) for kind in motif.kinds])

    def fault(bottom: float) -> tuple[float, float]:
        heights = (motif.positions[:, 2] - bottom) % spacing
        return round(_unevenness(heights, kinds), 2), round(float(np.ptp(heights)), 2)

    bottom = min(motif.positions[:, 2] - min(SAME_PLANE, spacing / 4), key=fault)
    points, types = np.vstack(found), np.repeat(kinds, len(found[0]))
    points -= np.floor((points[:, 2:] - bottom) / spacing) * up
    if charges is not None:
        # Ions that move from one face of the layer to the other take its dipole away.
        own = charges[types]
        for i in np.argsort(-points[:, 2], kind="stable"):
            if abs(own @ points[:, 2] - own[i] * spacing) < abs(own @ points[:, 2]) - 1e-6:
                points[i] -= up
        if abs(own @ points[:, 2]) > SAME_PLANE * np.abs(own).sum():
            raise InputError(
                "A crystal is polar along the interface normal, so with fixed charges its energy grows with its "
                "thickness. In a larger cell its outer face can cancel the dipole: try atoms.repeat = [2, 2]."
            )
    return Half(motif, points - [0, 0, points[:, 2].mean()], types, sign * up)


def in_vacuum(edges: Array, positions: Array, types: Array, species: tuple[str, ...]) -> Snapshot:
    """The atoms, lifted into a box with vacuum above and below."""
    box = np.vstack([edges, [0, 0, np.ptp(positions[:, 2]) + 2 * VACUUM]])
    return Snapshot(box, positions + [0, 0, VACUUM - positions[:, 2].min()], types, species, False)


def _relaxed(half: Half, edges: Array, species: tuple[str, ...], engine: Engine) -> Half:
    count = int(np.ceil(BOX_HEIGHT / half.spacing))
    box, (points, types) = least_tilted(np.vstack([edges, count * half.sign * half.step])), half.layers(0, count)
    start = Snapshot(box, wrapped(points, box, 3), types, species, True)
    found = engine.relax(start, 300, box="c")
    end = found.atoms.box.copy()
    # The engine may have swapped c for a less tilted equivalent.
    end[2] -= np.rint((end[2] - box[2])[:2] @ np.linalg.inv(edges[:, :2])) @ edges
    strain = np.linalg.solve(box, end)
    moves = found.atoms.positions @ np.linalg.inv(end) - start.positions @ np.linalg.inv(box)
    layer = half.layer @ strain + ((moves - np.rint(moves)) @ end)[: len(half.layer)]
    return replace(
        half, layer=layer - [0, 0, layer[:, 2].mean()], step=half.step @ strain, energy=found.energy / len(types)
    )


def _with_face(half: Half, edges: Array, species: tuple[str, ...], engine: Engine) -> Half:
    """Without the atoms' own energies, the two faces of a slab are taken as equal."""
    count, size = int(np.ceil(FACE_DEPTH / half.spacing)), len(half.layer)
    slab = in_vacuum(edges, *half.layers(-count, count), species)
    slab = replace(slab, positions=wrapped(slab.positions, slab.box, 2))
    found = engine.relax(slab, 0)
    outer = found.energies[count * size :].sum()
    face = (outer if np.isfinite(outer) else found.energy / 2) - count * size * half.energy
    felt = np.abs(found.forces[count * size :]).reshape(count, -1).max(axis=1) > FELT_FORCE
    clamp = max(count - int(felt.argmax()) if felt.any() else 0, int(np.ceil(LEAST_CLAMP * half.bond / half.spacing)))
    # Forces are linear in small moves, so random ones give the mean of the Hessian's diagonal.
    moves = np.random.default_rng(0).choice([-0.02, 0.02], slab.positions.shape)
    inner = np.abs(slab.positions[:, 2] - slab.box[2, 2] / 2) < 0.7 * count * half.spacing
    pushes = found.forces - engine.landscape(slab)(slab.positions + moves)[1]
    stiffness = (pushes * moves)[inner].sum() / (moves[inner] ** 2).sum()
    return replace(
        half, face=float(face), clamp=clamp, stiffness=max(float(stiffness), 0.1), has_shares=bool(np.isfinite(outer))
    )


@dataclass(frozen=True, eq=False)
class Halves:
    """Both crystals in one cell with these ``edges`` (2, 3).

    Attributes:
        prices: eV for an atom of each species. They add up to the energy of each crystal, unless both have one formula.
        is_open: Whether chemical potentials were given, so that single atoms of a compound may come and go.
    """

    edges: Array
    species: tuple[str, ...]
    minus: Half
    plus: Half
    prices: Array
    is_open: bool

    @classmethod
    def measured(
        cls,
        motifs: Sequence[Motif],
        edges: Array,
        species: tuple[str, ...],
        engine: Engine,
        charges: Sequence[float] | None,
        chemical_potentials: Mapping[str, float],
    ) -> "Halves":
        """``motifs`` are the ordered crystals as they lie in the cell."""
        own = None if charges is None else np.array(charges)
        bare = (_layer(motif, edges, species, sign, own) for motif, sign in zip(motifs, (-1, 1), strict=True))
        minus, plus = (_with_face(_relaxed(half, edges, species, engine), edges, species, engine) for half in bare)
        halves = cls(edges, species, minus, plus, np.zeros(len(species)), bool(chemical_potentials))
        return replace(halves, prices=halves._priced(chemical_potentials))

    def _priced(self, given: Mapping[str, float]) -> Array:
        shares, energies = self._shares, np.array([half.energy for half in self.both])
        prices, free = np.array([given.get(name, 0.0) for name in self.species]), ~np.isin(self.species, list(given))
        prices[free], _, rank, _ = np.linalg.lstsq(shares[:, free], energies - shares @ prices, rcond=1e-9)
        if given and rank < free.sum():
            raise InputError(
                f"The crystals do not settle the chemical potentials of {', '.join(np.array(self.species)[free])}. "
                f"Give {free.sum() - rank} more of them."
            )
        misses = energies - shares @ prices
        if given and (abs(misses.mean()) if self.is_one_formula else np.abs(misses).max()) > SAME_ENERGY:
            raise InputError(
                "The chemical potentials do not add up to the crystals' energies, {:.4f} and {:.4f} eV per atom. Give "
                "fewer: those that are left out follow from the crystals.".format(*energies)
            )
        return prices

    @property
    def both(self) -> tuple[Half, Half]:
        return self.minus, self.plus

    @cached_property
    def formulas(self) -> Array:
        """(2, species): the atoms in a formula unit of each crystal."""
        counts = np.array([np.bincount(half.types, minlength=len(self.species)) for half in self.both])
        return counts // np.gcd.reduce(counts, axis=1, keepdims=True)

    @property
    def _shares(self) -> Array:
        return self.formulas / self.formulas.sum(axis=1, keepdims=True)

    @property
    def is_one_formula(self) -> bool:
        return np.array_equal(*self.formulas)

    @property
    def has_compound(self) -> bool:
        return bool(self.formulas.sum(axis=1).max() > 1)

    @property
    def is_tetrahedral(self) -> bool:
        return self.minus.is_tetrahedral and self.plus.is_tetrahedral

    @cached_property
    def surcharges(self) -> Array:
        """eV by which an atom of each crystal exceeds its price: zero, except between two phases of one formula."""
        return np.array([half.energy for half in self.both]) - self._shares @ self.prices

    @property
    def area(self) -> float:
        return float(self.edges[0, 0] * self.edges[1, 1])

    @property
    def bond(self) -> float:
        return min(half.bond for half in self.both)

    @property
    def stiffness(self) -> float:
        return float(np.mean([half.stiffness for half in self.both]))

    @property
    def density(self) -> float:
        """Atoms per cubic angstrom."""
        return float(np.mean([half.motif.site_density for half in self.both]))

    @property
    def melting(self) -> float:
        """Kelvin: a rough melting point of the softer crystal."""
        return min(LINDEMANN * half.stiffness * half.bond**2 for half in self.both) / BOLTZMANN

    @property
    def timestep(self) -> float:
        """In picoseconds."""
        masses = masses_of(self.species) / EV_PER_MASS
        return PHASE_STEP * min(float(np.sqrt(masses[half.types].min() / half.stiffness)) for half in self.both)

    @cached_property
    def planes(self) -> Array:
        """The atoms that each crystal can lose from one cell and still end as it did."""
        if self.has_compound:
            return np.array([len(half.layer) for half in self.both])
        gaps = [np.diff(np.sort(half.layer[:, 2]), append=np.inf) for half in self.both]
        return np.array([np.gcd.reduce(np.flatnonzero(own > SAME_PLANE) + 1) for own in gaps])

    @property
    def plane_units(self) -> int:
        """The formula units that take one cell from one whole plane to the next."""
        units = self.planes // self.formulas.sum(axis=1)
        return int(np.gcd(*units) if self.is_one_formula else units.min())

    @property
    def has_unlike_faces(self) -> bool:
        """Whether a slab of either crystal differs from itself upside down, in the heights of its elements."""
        heights = [np.sort(half.layer[half.types == kind, 2]) for half in self.both for kind in np.unique(half.types)]
        return any(np.abs(own + own[::-1]).max() > 2 * SAME_PLANE for own in heights)

    def surplus(self, types: Array) -> Array:
        """The fewest atoms of each species whose removal leaves whole formula units."""
        counts, (first, second) = np.bincount(types, minlength=len(self.species)), self.formulas
        if self.is_open or not self.has_compound:
            return 0 * counts
        left = counts - np.arange((counts[first > 0] // first[first > 0]).min() + 1)[:, None] * first
        left -= (left[:, second > 0] // second[second > 0]).min(axis=1, keepdims=True) * second
        return left[left.sum(axis=1).argmin()]
