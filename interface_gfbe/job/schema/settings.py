"""All keys of a job."""

from typing import Annotated

from pydantic import Field

from interface_gfbe._saved import FORMATS
from interface_gfbe.job.schema.atoms import AtomKeys
from interface_gfbe.job.schema.base import Count, Section
from interface_gfbe.job.schema.energy import EnergyKeys
from interface_gfbe.job.schema.film import FilmKeys
from interface_gfbe.job.schema.interface import CrystalKeys, NetworkKeys
from interface_gfbe.job.schema.measured import MeasuredKeys
from interface_gfbe.job.schema.modes import ModeKeys
from interface_gfbe.job.schema.natural import NaturalKeys
from interface_gfbe.job.schema.reference import ReferenceKeys


class Settings(Section):
    """A whole job file, checked and with its defaults. The order of the sections decides what a bare key means."""

    format: Annotated[Count, Field(le=FORMATS["job"])] = FORMATS["job"]
    """The version of the job format."""
    minus: CrystalKeys
    """The lower crystal. The interface normal points out of it."""
    plus: CrystalKeys
    """The upper crystal. The interface normal points into it."""
    reference: ReferenceKeys = Field(default_factory=ReferenceKeys)
    """The reference state: the two crystals, strained to share a lattice in one plane, the terrace. Give `planes` and
    `directions`, or a `relationship`, or instead a `[measured]` section."""
    measured: MeasuredKeys | None = None
    """A [measured boundary](measured-boundary.md): two orientations and a plane, for which the reference state is
    sought. It takes the place of `[reference]` and `[natural]`."""
    natural: NaturalKeys = Field(default_factory=NaturalKeys)
    """The natural state: how the unstrained crystals and the interface plane are turned away from the reference
    state."""
    modes: ModeKeys = Field(default_factory=ModeKeys)
    """Which kinds of line may be used. A mode is a Burgers vector b with a step height h, and an array is a set of
    parallel lines of one mode."""
    network: NetworkKeys = Field(default_factory=NetworkKeys)
    """How the lines are laid out on the interface."""
    atoms: AtomKeys = Field(default_factory=AtomKeys)
    """The [atomistic cell](atomistic-cell.md) that `gfbe build` and `gfbe relax` make."""
    energy: EnergyKeys = Field(default_factory=EnergyKeys)
    """The [energy](energy.md) of a network, and whether it ranks the networks."""
    film: FilmKeys = Field(default_factory=FilmKeys)
    """Plus as a [film](films.md) of finite thickness, on a thick substrate of minus."""
