"""How a job names a potential, and the keys of [energy] that give each network its whole energy."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from interface_gfbe.job.schema.base import Number, Section


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


# A potential in [atoms] or in [energy]: one entry or several, each a file, a shipped name or LAMMPS commands.
PotentialEntries = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1, max_length=20)]


def require_potential_for_style(potential: list[str] | None, pair_style: str | None) -> None:
    if pair_style is not None and potential is None:
        raise ValueError("pair_style belongs to a potential. Name its file too.")


class PotentialKeys(Section):
    potential: PotentialEntries | None = None
    """The interatomic potential that gives each network its [interface energy](potential-energies.md), in any form that
    `atoms.potential` takes. Default: none."""
    pair_style: str | None = None
    """That potential's LAMMPS style. Default: what its file tells."""
    gamma_table: Annotated[str, Field(min_length=1)] | None = None
    """In place of a potential, a table of [energies from DFT](potential-energies.md#energies-from-dft). Default:
    none."""
    cache: Annotated[str, Field(min_length=1)] | None = None
    """The folder in which what the potential gives is [saved](potential-energies.md#what-is-saved). Default: that which
    `GFBE_CACHE` names, or else the user's cache folder."""
    potential_elastic: tuple[list[list[Number]], list[list[Number]]] | None = None
    """The potential's elastic constants of (minus, plus), as two 6x6 matrices in GPa. Default: each solve with a
    potential writes them anew, for its result to keep."""

    @property
    def has_atoms(self) -> bool:
        """Whether energies come from atoms, through a potential or a table."""
        return self.potential is not None or self.gamma_table is not None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        require_potential_for_style(self.potential, self.pair_style)
        if self.potential is not None and self.gamma_table is not None:
            raise ValueError("A potential and a gamma_table both give the gamma surface. Name one of them.")
        return self
