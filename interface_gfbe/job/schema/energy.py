"""The section for elastic energy."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from interface_gfbe.job.schema.base import NotNegative, Positive, choice
from interface_gfbe.job.schema.potential_energy import PotentialKeys

# J/m^2. Faults in oxides reach about 3, and the lowest in metals are about 5 mJ/m^2. So a larger value is in mJ/m^2.
MAX_FAULT_ENERGY = 4
# J/m^2 of riser. Usual values are 0.05 to 1, so one above this was probably given in mJ/m^2.
MAX_STEP_ENERGY = 20


def _check_fault_energy_unit(given: float | list[float]) -> float | list[float]:
    largest = max(given) if isinstance(given, list) else given
    if largest > MAX_FAULT_ENERGY:
        raise ValueError(
            f"fault_energy is in J/m^2, and is usually 0.01 to 0.3. "
            f"If {largest:g} is in mJ/m^2, give {largest / 1000:g}."
        )
    return given


EnergyList = Annotated[list[NotNegative], Field(min_length=1)]
FaultEnergy = Annotated[NotNegative | EnergyList, AfterValidator(_check_fault_energy_unit)]


class EnergyKeys(PotentialKeys):
    """The section [energy]. Its keys for a potential are in the base class."""

    core_radius: Positive | None = None
    """The distance from a line at which its elastic field is cut off, in angstrom. Default: a quarter of the shortest
    translation."""
    step_energy: NotNegative | None = None
    """The energy of a step, in J/m^2 of its riser. Default: none, so there is no total energy."""
    fault_energy: FaultEnergy | None = None
    """The energy of a [faulted terrace](partials.md), in J/m^2: one value, or one for each kind of fault. Default:
    none, and the split pattern is fully open."""
    rank_by: Annotated[Literal["cost", "energy"] | None, BeforeValidator(choice("cost", "energy"))] = None
    """What orders the networks: `"cost"` or `"energy"`. Default: `"energy"` if `step_energy` or a potential is
    given, else `"cost"`."""

    @property
    def ranks_by_energy(self) -> bool:
        """Whether networks are ranked by energy, which giving a step energy implies."""
        return self.rank_by != "cost" and self.step_energy is not None

    @model_validator(mode="after")
    def _check_step_energy(self) -> Self:
        """The step energy is there if the ranking needs it, and is in the right unit."""
        if self.rank_by == "energy" and self.step_energy is None and not self.has_atoms:
            raise ValueError("Ranking by energy needs step_energy, in J/m^2 of riser. Give 0 to leave steps free.")
        if self.step_energy is not None and self.step_energy > MAX_STEP_ENERGY:
            raise ValueError("step_energy is in J/m^2 of riser, and is usually 0.05 to 1. Is this one in mJ/m^2?")
        return self
