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

# Elastic constants are given to this many decimals of a GPa, so that those that symmetry makes zero show as zero.
STIFFNESS_DECIMALS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Slip(Shown, Saved):
    """The gamma surface of a terrace, and from ``slip_field`` the relaxed lines on it. It prints as tables.

    Attributes:
        result: The job with the crystals that were used. From ``slip_field`` it has the one flat network.
        gamma: Its ``energies`` on a grid over ``lattice``, its ``terrace_energy``, and ``at(slips)`` in between.
        source: The name of the potential, or of the table of energies.
    """

    result: Result
    gamma: GammaSurface
    source: str
    # The relaxed field, where it is at hand. It is not saved, and ``field`` then relaxes it again.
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
        matrices = []
        for tensor, side in zip(elasticity.stiffness, self.result.reference.sides, strict=True):
            matrix = to_voigt(rotate_stiffness(tensor, standard_axes(side.crystal)))
            matrices.append(matrix.round(STIFFNESS_DECIMALS) + 0.0)  # Adding zero turns -0.0 into 0.0.
        return matrices

    @property
    def faults(self) -> list[tuple[Array, float]]:
        """Each stable fault, as its slip (3,) from the perfect terrace in angstrom and the J/m^2 that it adds."""
        # The first minimum of the gamma surface is the lowest, which is the perfect terrace.
        minima = self.gamma.hollows
        energies = self.gamma.at(minima.T)[0]
        faults = []
        for slip, energy in zip(minima[1:], energies[1:], strict=True):
            slip_in_frame = np.append(slip - minima[0], 0)
            faults.append((slip_in_frame, float(energy - energies[0])))
        return faults

    @property
    def energy(self) -> float | None:
        """The interface energy with the relaxed lines, in J/m^2. None from ``gamma_surface``."""
        return self.result.best.interface_energy if self.result.networks else None

    @property
    def lines(self) -> SlipLines | None:
        """The ``topology``, ``families``, ``core_width`` and ``fault_share`` of the relaxed lines, or None."""
        model = self.result.best.energy_model if self.result.networks else None
        return None if model is None else model.slip

    @cached_property
    def field(self) -> "SlipField | None":
        """The relaxed field of slip. None from ``gamma_surface``.

        Its ``slip``, of shape (2, n1, n2), is on a grid over one cell of the pattern. After loading from a file it is
        relaxed again.
        """
        if self._field is not None or not self.result.networks:
            return self._field
        from interface_gfbe.energy.interface_energy import slip_model
        from interface_gfbe.energy.slip import MAX_FIELD_GRID_POINTS, relax_slip

        elasticity = elasticity_of(self.result.job)
        assert elasticity is not None
        model = slip_model(self.result.best, self.gamma, elasticity.stiffness)
        return relax_slip(model, MAX_FIELD_GRID_POINTS)

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe gamma --json`` and ``gfbe slip --json`` print."""
        reference = self.result.reference
        saved_result = result_entries(self.result)
        saved_networks = saved_result["result"]["networks"]
        faults = [
            {"slip": slip.tolist(), "slip_minus": reference.minus.label(slip), "energy": energy}
            for slip, energy in self.faults
        ]
        return {
            **self._head("slip"),
            **saved_result,
            "source": self.source,
            "lattice_parameters": [list(side.crystal.parameters) for side in reference.sides],
            "elastic": [matrix.tolist() for matrix in self.stiffness],
            "gamma": self.gamma.as_dict(),
            "faults": faults,
            "energy": self.energy,
            "lines": saved_networks[0]["energy_model"]["slip"] if saved_networks else None,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Slip":
        """Return what ``as_dict`` saved. No potential is needed."""
        with reading(saved, "slip", "Work it out again."):
            result = Result.from_dict({**saved["result"], "structures": saved["structures"]})
            return cls(result=result, gamma=GammaSurface.from_dict(saved["gamma"]), source=saved["source"])
