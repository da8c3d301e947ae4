"""A terrace's gamma surface, with the field of slip that a flat network relaxes to on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.energy.stiffness import standard_axes
from interface_gfbe.energy.voigt import rotate_stiffness, to_voigt
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.results.result import Result
from interface_gfbe.results.saved_build import result_entries
from interface_gfbe.solver.energy_model import SlipLines

if TYPE_CHECKING:
    from interface_gfbe.energy.slip import SlipField


@dataclass(frozen=True, eq=False, repr=False)
class Slip(Shown, Saved):
    """What ``gamma_surface`` and ``slip_field`` give. It prints as tables.

    Attributes:
        result: The job with the crystals that were used. From ``slip_field`` it has the one flat network.
        gamma: Its ``energies`` on a grid over ``lattice``, its ``terrace_energy``, and ``at(slips)`` in between.
        source: The name of the potential, or of the table of energies.
    """

    result: Result
    gamma: GammaSurface
    source: str
    _field: "SlipField | None" = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on it."""
        return self.result.warnings

    @property
    def stiffness(self) -> list[Array]:
        """The 6x6 elastic constants of (minus, plus) in GPa, in the axes that the key ``elastic`` takes."""
        elasticity = elasticity_of(self.result.job)
        assert elasticity is not None
        pairs = zip(elasticity.stiffness, self.result.reference.sides, strict=True)
        return [to_voigt(rotate_stiffness(own, standard_axes(side.crystal))).round(6) + 0.0 for own, side in pairs]

    @property
    def faults(self) -> list[tuple[Array, float]]:
        """Each stable slip (3,) away from the terrace's best, with the J/m^2 that it adds."""
        hollows = self.gamma.hollows
        energies = self.gamma.at(hollows.T)[0]
        return [
            (np.append(slip - hollows[0], 0), float(own - energies[0]))
            for slip, own in zip(hollows, energies, strict=True)
        ][1:]

    @property
    def energy(self) -> float | None:
        """With the relaxed lines, in J/m^2. None from ``gamma_surface``, as are ``lines`` and ``field``."""
        return self.result.best.interface_energy if self.result.networks else None

    @property
    def lines(self) -> SlipLines | None:
        """Their ``topology``, ``families``, ``core_width`` and ``fault_share``."""
        model = self.result.best.energy_model if self.result.networks else None
        return None if model is None else model.slip

    @cached_property
    def field(self) -> "SlipField | None":
        """Its ``slip`` (2, n1, n2) is on a grid over one cell of the pattern. After loading it is relaxed again."""
        if self._field is not None or not self.result.networks:
            return self._field
        from interface_gfbe.energy.interface_energy import slip_model
        from interface_gfbe.energy.slip import MOST_DRAWN_POINTS, relax_slip

        elasticity = elasticity_of(self.result.job)
        assert elasticity is not None
        return relax_slip(slip_model(self.result.best, self.gamma, elasticity.stiffness), MOST_DRAWN_POINTS)

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON: what ``gfbe gamma --json`` and ``gfbe slip --json`` print."""
        entries, minus = result_entries(self.result), self.result.reference.minus
        return {
            **self._head("slip"),
            **entries,
            "source": self.source,
            "lattice_parameters": [list(side.crystal.parameters) for side in self.result.reference.sides],
            "elastic": [own.tolist() for own in self.stiffness],
            "gamma": self.gamma.as_dict(),
            "faults": [
                {"slip": slip.tolist(), "slip_minus": minus.label(slip), "energy": own} for slip, own in self.faults
            ],
            "energy": self.energy,
            "lines": entries["result"]["networks"][0]["energy_model"]["slip"] if self.result.networks else None,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Slip":
        with reading(saved, "slip", "Work it out again."):
            result = Result.from_dict({**saved["result"], "structures": saved["structures"]})
            return cls(result, GammaSurface.from_dict(saved["gamma"]), saved["source"])
