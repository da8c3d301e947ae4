"""A pattern as a transmission electron microscope shows it: its lines in projection, their contrast, and moire fringes.

The beam direction points up the column, toward the viewer. Vectors are in the frame, in the natural state.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.reflections import Reflections, allowed_reflections
from interface_gfbe.lattice.rotations import acute_angle, plane_axes
from interface_gfbe.network.pattern import Family, Pattern

# Degrees. A line this near to the beam is seen end-on, and an interface this near to holding it is seen edge-on.
END_ON_ANGLE = 1.0
# A line is not visible up to this |g.b|, which takes in partials at 1/3.
MAX_INVISIBLE_G_DOT_B = 1 / 3 + 1e-6
# Such a line still shows a faint residual contrast if |g.(b x u)| is above this.
MAX_INVISIBLE_G_DOT_B_CROSS_U = 0.64
# Two reflections make moire fringes if they differ by less than this fraction of the shorter.
MAX_MOIRE_MISMATCH = 0.35
# Two reflections coincide within this distance, in 1/angstrom.
SAME_REFLECTION_DISTANCE = 1e-9
# A reflection that exceeds the greatest tilt by less than this, in degrees, does so by rounding.
TILT_ROUNDING = 1e-9
# The most reflections of one crystal that are listed.
MAX_REFLECTIONS = 400_000
# So many of each crystal's shortest reflections are tried, at any tilt, to tell two families apart.
LOW_ORDER_REFLECTIONS = 60

VISIBLE = "visible"
FAINT = "faint"
INVISIBLE = "invisible"


@dataclass(frozen=True)
class SeenLines:
    """One family in the image.

    Attributes:
        view: "end-on"; "overlapping" where the interface is edge-on but the lines are not; otherwise "side-on".
        angle: Of the projected lines, in degrees anticlockwise from the image's x, below 180; None if end-on.
        spacing: Between them, or between their ends if end-on, in angstrom; None if they overlap.
        length: Of a projected segment; None for unbroken lines.
        burgers: The Burgers vector in the image's (x, y), which is what a circuit on a lattice image measures.
    """

    view: str
    angle: float | None
    spacing: float | None
    length: float | None
    burgers: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Spot:
    """An allowed reflection of one crystal, and what each family does under it.

    Attributes:
        side: 0 for minus, and 1 for plus.
        indices: Its Miller indices.
        g: (3,), in 1/angstrom.
        strength: The size of its structure factor over the cell's volume, in 1/angstrom^2.
        tilt: Degrees by which its planes miss the beam.
        products: (m, 2): g.b and g.(b x u) of each family, where u is the line direction.
    """

    side: int
    indices: Array
    g: Array
    strength: float
    tilt: float
    products: Array

    @property
    def contrasts(self) -> list[str]:
        """For each family, ``VISIBLE``, ``FAINT`` or ``INVISIBLE``."""
        return [_contrast(g_dot_b, g_dot_b_cross_u) for g_dot_b, g_dot_b_cross_u in self.products.tolist()]

    def separates(self, first: int, second: int) -> int:
        """Return 2 if it shows one of two families and hides the other, 1 if the other stays faint, and else 0."""
        contrasts = self.contrasts
        pair = {contrasts[first], contrasts[second]}
        if pair == {VISIBLE, INVISIBLE}:
            return 2
        if pair == {VISIBLE, FAINT}:
            return 1
        return 0


def _contrast(g_dot_b: float, g_dot_b_cross_u: float) -> str:
    """Apply the invisibility criterion to one line under one reflection."""
    if abs(g_dot_b) > MAX_INVISIBLE_G_DOT_B:
        return VISIBLE
    if abs(g_dot_b_cross_u) > MAX_INVISIBLE_G_DOT_B_CROSS_U:
        return FAINT
    return INVISIBLE


@dataclass(frozen=True, eq=False)
class Moire:
    """The fringes of a reflection of minus and the nearest one of plus.

    Attributes:
        minus, plus: The two reflections.
        sign: +1 or -1. A spot stands for a +- pair, and the nearest reflection is ``sign`` times ``plus``.
        delta: Delta-g, that of plus less that of minus.
        spacing, angle: Of the fringes in the image, as in ``SeenLines``; None if the two spots coincide there.
        off_normal: Degrees between Delta-g and the interface normal. At 0 the two sets of planes meet edge to edge.
    """

    minus: Spot
    plus: Spot
    sign: int
    delta: Array
    spacing: float | None
    angle: float | None
    off_normal: float | None


@dataclass(frozen=True, eq=False)
class Projection:
    """A pattern as it is seen along one direction.

    Attributes:
        pattern: The lines.
        beam: (3,) unit vector toward the viewer.
        min_spacing: The least spacing of planes whose reflection is listed, in angstrom.
        max_tilt: A reflection is in view if its planes miss the beam by at most this many degrees.
    """

    pattern: Pattern
    beam: Array
    min_spacing: float
    max_tilt: float

    @cached_property
    def axes(self) -> Array:
        """(2, 3): x and y of the image. x is the trace of the interface, or as near to e1 as can be in plan view."""
        if self.interface_tilt < END_ON_ANGLE:
            return plane_axes(self.beam)
        normal = self.pattern.network.normal
        y = normal - (normal @ self.beam) * self.beam
        return np.array([np.cross(y, self.beam), y]) / np.linalg.norm(y)

    @property
    def interface_tilt(self) -> float:
        """Degrees between the beam and the interface normal: 0 in plan view, and 90 edge-on."""
        return float(acute_angle(self.pattern.network.normal, self.beam))

    @property
    def edge_on(self) -> bool:
        """Whether the interface holds the beam, or nearly."""
        return self.interface_tilt > 90 - END_ON_ANGLE

    def _image_angle(self, direction: Array) -> float:
        """Return the degrees from the image's x to a projected direction. Rounding keeps 0 from becoming 179.99..."""
        x, y = self.axes @ direction
        return float(np.round(np.degrees(np.arctan2(y, x)), 9) % 180)

    @cached_property
    def lines(self) -> tuple[SeenLines, ...]:
        """Each family of the pattern in the image."""
        return tuple(self._seen_lines(family) for family in self.pattern.families)

    def _seen_lines(self, family: Family) -> SeenLines:
        """Project one family. Its Burgers vector is the mean of those in the two natural crystals."""
        array = family.array
        network = self.pattern.network
        burgers_x, burgers_y = (self.axes @ (network.F_minus + network.F_plus) @ array.burgers / 2).tolist()
        burgers = (burgers_x, burgers_y)
        if acute_angle(array.line, self.beam) < END_ON_ANGLE:
            return SeenLines("end-on", angle=None, spacing=array.spacing, length=None, burgers=burgers)

        foreshortening = float(np.linalg.norm(self.axes @ array.line))
        length = None if family.length is None else family.length * foreshortening
        angle = self._image_angle(array.line)
        if self.edge_on:
            return SeenLines("overlapping", angle=angle, spacing=None, length=length, burgers=burgers)
        # Areas shrink by the cosine of the interface's tilt, and lengths along the lines by the foreshortening.
        spacing = array.spacing * abs(float(network.normal @ self.beam)) / foreshortening
        return SeenLines("side-on", angle=angle, spacing=spacing, length=length, burgers=burgers)

    @cached_property
    def _reflections(self) -> list[Reflections]:
        sides = self.pattern.network.reference.sides
        return [allowed_reflections(side.crystal, self.min_spacing, MAX_REFLECTIONS) for side in sides]

    def _spots_of(self, side: int, max_tilt: float, max_count: int | None = None) -> list[Spot]:
        """Return the shortest reflections of minus (0) or plus (1) whose planes are within ``max_tilt`` of the beam."""
        network = self.pattern.network
        reflections = self._reflections[side]
        # By way of the natural cell, g follows a crystal that keeps some strain, as a film does.
        hkl = reflections.vectors @ network.reference.sides[side].crystal.cell.T
        g_vectors = hkl @ np.linalg.inv(network.cells[side]).T
        tilts = 90 - acute_angle(g_vectors, self.beam)

        # In each crystal b is the vector of its own natural lattice, so g.b is exact.
        F = network.F_plus if side == 1 else network.F_minus
        burgers = network.vectors[:, :3] @ F.T
        line_directions = np.reshape([array.line for array in network.arrays], (-1, 3))
        b_and_b_cross_u = np.stack([burgers, np.cross(burgers, line_directions)], axis=1)
        return [
            Spot(
                side=side,
                indices=reflections.indices[i],
                g=g_vectors[i],
                strength=float(reflections.strengths[i]),
                tilt=float(tilts[i]),
                products=np.round(b_and_b_cross_u @ g_vectors[i], 9) + 0.0,
            )
            for i in np.flatnonzero(tilts <= max_tilt + TILT_ROUNDING)[:max_count]
        ]

    @cached_property
    def spots(self) -> tuple[Spot, ...]:
        """The reflections in view: those of minus and then of plus, one of each +- pair, the shortest first."""
        return (*self._spots_of(0, self.max_tilt), *self._spots_of(1, self.max_tilt))

    @cached_property
    def telling(self) -> dict[tuple[int, int], Spot | None]:
        """For each two families: the reflection that best tells them apart, or None if no low one does."""
        candidates = list(self.spots)
        for side in (0, 1):
            candidates += self._spots_of(side, max_tilt=90, max_count=LOW_ORDER_REFLECTIONS)
        pairs = combinations(range(len(self.pattern.families)), 2)
        return {pair: self._best_separating(candidates, *pair) for pair in pairs}

    def _best_separating(self, spots: list[Spot], first: int, second: int) -> Spot | None:
        """Return the spot that best tells two families apart.

        One that is in view comes first; then one that hides a family wholly; then one of minus; then the shortest; and
        then the one that needs the least tilt.
        """

        def preference(spot: Spot) -> tuple[float, ...]:
            is_out_of_view = spot.tilt > self.max_tilt + TILT_ROUNDING
            squared_length = round(float(spot.g @ spot.g), 9)
            return is_out_of_view, -spot.separates(first, second), spot.side, squared_length, round(spot.tilt, 6)

        return min((spot for spot in spots if spot.separates(first, second)), key=preference, default=None)

    @cached_property
    def moires(self) -> tuple[Moire, ...]:
        """The fringes of each two reflections in view, one of each crystal, that are close and each other's nearest."""
        minus_spots = [spot for spot in self.spots if spot.side == 0]
        plus_spots = [spot for spot in self.spots if spot.side == 1]
        if not minus_spots or not plus_spots:
            return ()
        minus_g = np.array([spot.g for spot in minus_spots])
        plus_g = np.array([spot.g for spot in plus_spots])
        dot_products = minus_g @ plus_g.T
        # From each reflection of minus to the nearer of each +- pair of plus.
        squared_gaps = (minus_g**2).sum(axis=1)[:, None] + (plus_g**2).sum(axis=1) - 2 * np.abs(dot_products)
        squared_gaps = np.round(squared_gaps, 12)

        moires = []
        for i, j in enumerate(squared_gaps.argmin(axis=1)):
            sign = -1 if dot_products[i, j] < 0 else 1
            delta = sign * plus_g[j] - minus_g[i]
            shorter = min(np.linalg.norm(minus_g[i]), np.linalg.norm(plus_g[j]))
            is_mutual = squared_gaps[:, j].argmin() == i
            if is_mutual and np.linalg.norm(delta) <= MAX_MOIRE_MISMATCH * shorter:
                moires.append(self._moire(minus_spots[i], plus_spots[j], sign, delta))
        return tuple(moires)

    def _moire(self, minus: Spot, plus: Spot, sign: int, delta: Array) -> Moire:
        """Return the fringes of two reflections that differ by ``delta``. They run across its projection."""
        spacing = None
        angle = None
        off_normal = None
        projected_length = float(np.linalg.norm(self.axes @ delta))
        if projected_length > SAME_REFLECTION_DISTANCE:
            spacing = 1 / projected_length
            angle = self._image_angle(np.cross(self.beam, delta))
        if np.linalg.norm(delta) > SAME_REFLECTION_DISTANCE:
            off_normal = float(acute_angle(delta, self.pattern.network.normal))
        return Moire(minus, plus, sign, delta, spacing, angle, off_normal)
