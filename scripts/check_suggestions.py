"""The rank that `gfbe suggest` gives to well-known orientation relationships, as the table of docs/suggest.md.

The relationships and the structures are model-recalled, and checked against no source.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from _structures import crystal

from interface_gfbe import Crystal, suggest
from interface_gfbe._arrays import Array
from interface_gfbe.crystal.indices import parse_direction, parse_plane
from interface_gfbe.crystal.packing import laue_rotations
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.reference.proposals import degrees_apart, equivalents

# A proposal within this many degrees of the known relationship is that relationship. The same holds for its terrace.
SAME_ANGLE = 1.5
# The number of proposals that are asked for.
PROPOSAL_COUNT = 10


class KnownRelationship(NamedTuple):
    """An orientation relationship between two crystals, by their names in ``_structures``.

    Attributes:
        planes: The parallel planes of minus and plus.
        directions: The parallel directions in them, in either sense.
        is_plane_given: Whether ``suggest`` is told the plane of minus, as for a film on a substrate.
    """

    minus: str
    plus: str
    planes: tuple[str, str]
    directions: tuple[str, str]
    is_plane_given: bool = False


# These were in view while the score was chosen.
IN_VIEW = [
    KnownRelationship("Cu", "Nb", ("111", "110"), ("1-10", "1-11")),
    KnownRelationship("Fe-bcc", "MgO", ("001", "001"), ("100", "110")),
    KnownRelationship("Ti-beta", "Ti-alpha", ("110", "0001"), ("1-11", "11-20")),
    KnownRelationship("Al2O3", "GaN", ("0001", "0001"), ("10-10", "11-20"), is_plane_given=True),
    KnownRelationship("Al", "Si", ("111", "111"), ("1-10", "1-10")),
    KnownRelationship("Fe-fcc", "Fe-bcc", ("111", "110"), ("1-10", "1-11")),
    KnownRelationship("Al2O3", "Nb", ("0001", "111"), ("11-20", "1-10"), is_plane_given=True),
    KnownRelationship("MgO", "Pd", ("001", "001"), ("100", "100")),
    KnownRelationship("Si", "AlN", ("111", "0001"), ("1-10", "11-20"), is_plane_given=True),
    KnownRelationship("Al2O3", "ZnO", ("0001", "0001"), ("10-10", "11-20"), is_plane_given=True),
    KnownRelationship("Si", "SrTiO3", ("001", "001"), ("110", "100"), is_plane_given=True),
    KnownRelationship("Si", "CeO2", ("111", "111"), ("1-10", "1-10"), is_plane_given=True),
    KnownRelationship("TiAl", "Ti3Al", ("101", "0001"), ("010", "11-20")),
    KnownRelationship("Mg", "Mg17Al12", ("0001", "110"), ("11-20", "1-11")),
    KnownRelationship("Fe-bcc", "Fe3C", ("112", "010"), ("11-1", "100")),
    KnownRelationship("Co-fcc", "Co-hcp", ("111", "0001"), ("1-10", "11-20")),
    KnownRelationship("Fe-bcc", "TiN", ("001", "001"), ("100", "110")),
    KnownRelationship("ZrO2", "Ni", ("111", "111"), ("1-10", "1-10")),
    KnownRelationship("Al2O3", "Si", ("01-12", "001"), ("2-1-10", "100"), is_plane_given=True),
    KnownRelationship("Al2O3", "Cu", ("0001", "111"), ("10-10", "1-10"), is_plane_given=True),
    KnownRelationship("Al", "Al2Cu", ("001", "001"), ("100", "100")),
]
# These were written down with the others, and first run after the score was settled.
HELD_OUT = [
    KnownRelationship("Al2O3", "GaN", ("01-12", "11-20"), ("2-1-10", "1-100"), is_plane_given=True),
    KnownRelationship("Al2O3", "Nb", ("11-20", "110"), ("0001", "1-11"), is_plane_given=True),
    KnownRelationship("Al2O3", "ZnO", ("11-20", "0001"), ("0001", "11-20"), is_plane_given=True),
    KnownRelationship("Al2O3", "TiO2", ("0001", "100"), ("10-10", "001"), is_plane_given=True),
    KnownRelationship("GaAs", "Fe-bcc", ("001", "001"), ("100", "100"), is_plane_given=True),
    KnownRelationship("GaAs", "MgO", ("001", "001"), ("100", "100"), is_plane_given=True),
    KnownRelationship("SrTiO3", "CeO2", ("001", "001"), ("100", "110"), is_plane_given=True),
    KnownRelationship("Si", "NiSi2", ("111", "111"), ("1-10", "1-10"), is_plane_given=True),
    KnownRelationship("Fe-bcc", "Ag", ("001", "001"), ("100", "110"), is_plane_given=True),
    KnownRelationship("Ni", "Ag", ("111", "111"), ("1-10", "1-10")),
    KnownRelationship("Zr", "ZrH2", ("0001", "111"), ("11-20", "1-10")),
    KnownRelationship("Fe2O3", "Fe3O4", ("0001", "111"), ("10-10", "1-10")),
    KnownRelationship("Fe-bcc", "Mo2C", ("011", "0001"), ("100", "11-20")),
    KnownRelationship("Al", "Al3Sc", ("001", "001"), ("100", "100")),
    KnownRelationship("Fe-fcc", "Cr23C6", ("111", "111"), ("1-10", "1-10")),
]


def rotation_of(
    minus: Crystal, plus: Crystal, planes: Sequence[str], directions: Sequence[str], sense: int = 1
) -> Array:
    """Return the rotation that makes these planes and directions parallel. A ``sense`` of -1 reverses that of plus."""
    plane_indices = np.array([parse_plane(planes[0], minus), parse_plane(planes[1], plus)])
    direction_indices = np.array([parse_direction(directions[0], minus), sense * parse_direction(directions[1], plus)])
    return Variant.from_pairs(minus, plus, plane_indices, direction_indices).rotation


def normal_of(plane: str, grain: Crystal) -> Array:
    return unit(parse_plane(plane, grain) @ grain.reciprocal)


def rank_of(known: KnownRelationship) -> str:
    """Return the rank of the first proposal with this relationship, followed by its terrace if that is another."""
    minus = crystal(known.minus)
    plus = crystal(known.plus)
    groups = [laue_rotations(minus), laue_rotations(plus)]
    in_either_sense = [rotation_of(minus, plus, known.planes, known.directions, sense) for sense in (1, -1)]
    known_rotations = np.vstack([equivalents(rotation, groups) for rotation in in_either_sense])
    known_normals = groups[0] @ normal_of(known.planes[0], minus)

    given_plane = known.planes[0] if known.is_plane_given else None
    proposals = suggest(minus, plus, plane=given_plane, count=PROPOSAL_COUNT).proposals
    for rank, proposal in enumerate(proposals, start=1):
        rotation = rotation_of(minus, plus, proposal.planes, proposal.directions)
        if degrees_apart(known_rotations, rotation).min() >= SAME_ANGLE:
            continue
        terrace_angle = acute_angle(known_normals, normal_of(proposal.planes[0], minus)).min()
        if terrace_angle > SAME_ANGLE:
            return f"{rank}, on {' ∥ '.join(proposal.planes)}"
        return str(rank)
    return f"Not in the first {PROPOSAL_COUNT}"


def print_table(relationships: list[KnownRelationship]) -> None:
    """Print each relationship with its rank."""
    print("\n| Minus | Plus | Known relationship | Rank |\n|---|---|---|---|")
    for known in relationships:
        minus = f"{known.minus}, plane given" if known.is_plane_given else known.minus
        planes = "({}) ∥ ({})".format(*known.planes)
        directions = "[{}] ∥ [{}]".format(*known.directions)
        print(f"| {minus} | {known.plus} | {planes}, {directions} | {rank_of(known)} |", flush=True)


if __name__ == "__main__":
    print_table(IN_VIEW)
    print_table(HELD_OUT)
