"""The sections for the two crystals, and for the lines between them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from interface_gfbe.job.schema.base import Count, Number, Positive, Section, choice

Bundled = Annotated[Literal["bundled"], BeforeValidator(choice("bundled"))]
ElasticOffsets = Annotated[Literal["elastic"], BeforeValidator(choice("elastic"))]


class CrystalKeys(Section):
    """The sections [minus] and [plus]."""

    structure: str
    """A CIF, POSCAR or other structure file, by its path from the job file; or a [bundled
    name](structures.md#bundled-structures) such as `"Au"`."""
    a: Positive | None = None
    """Replaces the lattice parameter a, in angstrom. Edges that symmetry ties to it follow, and on hexagonal axes c/a
    is kept unless `c` is given. Default: the structure's."""
    b: Positive | None = None
    """Replaces the lattice parameter b, in angstrom, keeping the symmetry. Default: the structure's."""
    c: Positive | None = None
    """Replaces the lattice parameter c, in angstrom, keeping the symmetry. Default: the structure's."""
    block: Count | str | None = None
    """Which of several structures in a CIF: its name, or its number counted from 1. Default: the only one."""
    symprec: Positive | None = None
    """The [tolerance of the symmetry search](structures.md#symmetry-tolerance), in angstrom. Default: 0.01, or 0.001 if
    that would change the cell of a CIF that states its space group."""
    elastic: dict[str, Number] | list[list[Number]] | Bundled | None = None
    """[Elastic constants](energy.md#constants) in GPa: a table such as `{ C11 = 170, C12 = 123, C44 = 76 }`, a 6x6
    matrix, or `"bundled"`. Default: the published ones for a bundled name; none for a file."""


class NetworkKeys(Section):
    """The section [network]."""

    window: list[Number] | None = None
    """The part of the interface that is drawn and saved: `[width, height]` or `[x0, y0, x1, y1]`, in angstrom. Default:
    three of the widest spacing, but at most 60 of the narrowest."""
    offsets: list[Number] | ElasticOffsets | None = None
    """Each array's shift as a share of its spacing, or `"elastic"` for the shifts of least elastic energy. Default:
    parallel arrays interleave evenly."""
    straight: bool = False
    """Keeps every line unbroken, so that no [junction](patterns.md) forms."""
