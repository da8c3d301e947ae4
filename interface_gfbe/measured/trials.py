"""What goes into the search for reference states, and what comes out: boundaries, trials and verdicts."""

from dataclasses import dataclass, field
from math import log
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.reference.nearby import StateImage
from interface_gfbe.solver.networks import LineArray, Network

# Two trials of one state whose scores differ by less than this are images of each other under symmetry.
SAME_SCORE_TOLERANCE = 1e-9
# The logarithms of spacings are compared to this many decimals, so that rounding does not reorder equal ones.
_LOG_SPACING_DECIMALS = 7
# Radians. A rotation or an inclination below this is rounding noise, and is left out of a stated job.
NEGLIGIBLE_ANGLE = 1e-13


@dataclass(frozen=True, eq=False)
class MeasuredBoundaries:
    """A stack of n boundaries between the same two crystals.

    Attributes:
        orientations: (n, 2, 3, 3) take sample coordinates to the Cartesian axes of minus and of plus.
        normals: (n, 3) unit vectors in the sample's axes, from minus into plus. With ``traces`` the planes are not
            known, and the normals only tell the two sides apart.
        traces: (n, 3) unit vectors in the sample's axes, or None if the normals were measured.
    """

    orientations: Array
    normals: Array
    traces: Array | None = None

    def __len__(self) -> int:
        return len(self.normals)

    def __getitem__(self, which: Array) -> "MeasuredBoundaries":
        traces = None if self.traces is None else self.traces[which]
        return MeasuredBoundaries(self.orientations[which], self.normals[which], traces)

    @property
    def misorientations(self) -> Array:
        """The rotations (n, 3, 3) from the axes of plus to those of minus."""
        return self.orientations[:, 0] @ self.orientations[:, 1].transpose(0, 2, 1)

    @property
    def normals_minus(self) -> Array:
        """The normals (n, 3) in the Cartesian axes of minus."""
        return np.einsum("nij,nj->ni", self.orientations[:, 0], self.normals)

    @property
    def traces_minus(self) -> Array | None:
        """The traces (n, 3) in the Cartesian axes of minus."""
        if self.traces is None:
            return None
        return np.einsum("nij,nj->ni", self.orientations[:, 0], self.traces)


@dataclass(frozen=True, eq=False)
class StateTrial:
    """One reference state, tried for one boundary. Vectors are in the state's frame, whose e3 is the terrace's normal.

    Attributes:
        image: The state, in the setting of the crystals in which it lies near the boundary.
        score: How well it suits the boundary. Lower is better.
        area: Of the terrace's common cell, in square angstrom.
        distortion: The misfit and misorientation on the terrace, as they enter the score.
        rotation: (3,) the rotation vector of plus against minus, counted from the state, in radians.
        normal: (3,) as measured, or that of the plane through the ``trace`` that is nearest to the terrace.
        to_sample: (3, 3) takes vectors from the frame to the sample's axes.
        network: The cheapest on this state. None if it was not sought, or if the modes cannot carry the content.
        objection: Why the state does not serve. It is empty if the state does.
        trace: (3,) the measured trace, or None if the normal was measured.
    """

    image: StateImage
    score: float
    area: float
    distortion: float
    rotation: Array
    normal: Array
    to_sample: Array
    network: Network | None
    objection: str
    trace: Array | None = None

    @property
    def misorientation(self) -> float:
        """The angle of ``rotation``, in degrees."""
        return float(np.degrees(np.sqrt(self.rotation @ self.rotation)))

    @property
    def inclination(self) -> float:
        """The angle between the interface and the terrace, in degrees."""
        x, y, z = self.normal
        return float(np.degrees(np.arctan2(np.hypot(x, y), z)))

    @property
    def dip(self) -> float:
        """The angle between the interface and the sample's x-y plane, in degrees."""
        cosine = abs(self.to_sample[2] @ self.normal)
        return float(np.degrees(np.arccos(min(cosine, 1))))

    def job_keys(self, boundary: MeasuredBoundaries) -> dict[str, Any]:
        """Return the tables [reference] and [natural] that state one boundary on this state, in its own indices."""
        minus = self.image.terrace.minus
        natural: dict[str, Any] = {}
        if np.linalg.norm(self.rotation) > NEGLIGIBLE_ANGLE:
            # From the state's frame to the Cartesian axes of minus, and on to its indices [uvw].
            axis = self.rotation @ self.image.orientations[0] @ minus.reciprocal.T
            natural["rotation"] = {"axis": (axis / np.linalg.norm(axis)).tolist(), "degrees": self.misorientation}
        if np.radians(self.inclination) > NEGLIGIBLE_ANGLE:
            if self.trace is None:
                normal_in_minus = boundary.normals_minus[0]
            else:
                normal_in_minus = boundary.orientations[0, 0] @ self.to_sample @ self.normal
            plane = minus.cell @ normal_in_minus
            natural["plane"] = (plane / np.linalg.norm(plane)).tolist()
        return {"reference": self.image.terrace.reference_keys(), "natural": natural}

    def densest_first(self) -> list[LineArray]:
        """Return the network's arrays by ascending spacing."""
        if self.network is None:
            return []
        return sorted(self.network.arrays, key=lambda array: round(log(array.spacing), _LOG_SPACING_DECIMALS))


@dataclass(eq=False)
class Verdict:
    """The outcome of the search for one boundary.

    Attributes:
        accepted: The states that serve it, best first.
        rejected: The states that were tried and do not serve, best first.
        failure: The error that ended the search early, if there was one.
        tried: The number of trials, with those that repeat an earlier one.
    """

    accepted: list[StateTrial] = field(default_factory=list)
    rejected: list[StateTrial] = field(default_factory=list)
    failure: InputError | None = None
    tried: int = 0

    def add(self, trial: StateTrial) -> None:
        """Count a trial, and file it as accepted or rejected unless it repeats an earlier one."""
        self.tried += 1
        filed = self.rejected if trial.objection else self.accepted
        # A boundary on a symmetry element meets the same state on each side of it.
        for earlier in filed:
            if earlier.image.known is trial.image.known and abs(earlier.score - trial.score) < SAME_SCORE_TOLERANCE:
                return
        filed.append(trial)
