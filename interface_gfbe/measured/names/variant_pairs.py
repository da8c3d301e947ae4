"""The misorientations between two variants that one cubic parent grain transforms to.

They depend on the parent's symmetry and on the relationship, and not on the parent's size. So they are known even
where none of the parent is left.
"""

from functools import cache
from itertools import permutations, product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.lattice_kinds import FCC, is_of_kind
from interface_gfbe.crystal.relationships import named_variants
from interface_gfbe.crystal.transformations import TRANSFORMATIONS
from interface_gfbe.lattice.rotations import frame_of, unit
from interface_gfbe.measured.misorientation import Misorientations
from interface_gfbe.measured.names.laws import (
    NAME_TOLERANCE,
    SAME_LAW_ANGLE,
    Law,
    angle_to_nearest,
    axis_labels,
    equivalent_rotations,
    symmetry_quaternions,
)

# The relationships whose 24 variants are numbered as those of lath martensite are.
_NUMBERED = ("Kurdjumov-Sachs", "Greninger-Troiano")
# In that numbering, each packet's {111} of the parent and the <110> of its three pairs of variants. In an odd variant
# these are parallel to (011) and [-1-11] of the product, and in the next even one to (011) and [-11-1].
_PACKETS = (
    ((1, 1, 1), ((-1, 0, 1), (0, 1, -1), (1, -1, 0))),
    ((1, -1, 1), ((1, 0, -1), (-1, -1, 0), (0, 1, 1))),
    ((-1, 1, 1), ((0, -1, 1), (-1, 0, -1), (1, 1, 0))),
    ((1, 1, -1), ((-1, 1, 0), (0, -1, -1), (1, 0, 1))),
)
# Two unit normals are parallel if the size of their dot product is this near to 1.
_PARALLEL_TOLERANCE = 1e-9
# Degrees. A pair this near to a twin is said to be that twin as well.
_TWIN_TOLERANCE = 1.0


def transformations_to(crystal: Crystal) -> list[str]:
    """Return the relationships of which this crystal can be the product, the commonest first."""
    return [name for name, (_, kind) in TRANSFORMATIONS.items() if is_of_kind(crystal, kind)]


@cache
def _cubic_parent(kind: str) -> Crystal:
    """Return a crystal that stands for any fcc or any bcc parent."""
    signed_axes = [
        np.diag(signs)[list(order)] for order in permutations(range(3)) for signs in product((1, -1), repeat=3)
    ]
    is_fcc = kind == FCC
    centring = np.ones((3, 3)) - (2 if is_fcc else 1) * np.eye(3)
    return Crystal(
        name=kind,
        formula="X",
        space_group=225 if is_fcc else 229,
        symbol="Fm-3m" if is_fcc else "Im-3m",
        bravais="cF" if is_fcc else "cI",
        cell=np.eye(3),
        centring=centring,
        primitive=np.linalg.inv(centring),
        positions=np.zeros((1, 3)),
        occupancies=({"X": 1.0},),
        rotations=np.array(signed_axes),
    )


def _numbered_operations() -> list[Array]:
    """Return the rotations (3, 3) of the parent that take the first variant of lath martensite to each of the 24."""
    first_plane, (first_direction, *_) = _PACKETS[0]
    first_frame = frame_of(np.array(first_plane, float), np.array(first_direction, float))
    operations = []
    for plane, directions in _PACKETS:
        for direction in directions:
            # The half turn about [011] of the product takes [-1-11] to [11-1], so the even variant is the odd one's
            # image under the parent's half turn about the direction, which reverses the plane's normal.
            for sign in (1, -1):
                frame = frame_of(sign * np.array(plane, float), np.array(direction, float))
                operations.append(frame.T @ first_frame)
    return operations


def variant_pair_laws(relationship: str, crystal: Crystal, twins: list[Law]) -> list[Law]:
    """Return a law for each distinct misorientation between the first variant and another.

    Args:
        relationship: One of ``transformations_to(crystal)``.
        crystal: The product.
        twins: The product's twins. A pair that is one of them says so in its name.
    """
    parent = _cubic_parent(TRANSFORMATIONS[relationship][0])
    variants = named_variants(relationship, parent, crystal)
    first = variants[0].rotation
    is_numbered = relationship in _NUMBERED
    rotations = [variant.rotation for variant in variants]
    if is_numbered:
        rotations = [operation @ first for operation in _numbered_operations()]
    parallel_normal = unit(variants[0].planes[1] @ crystal.reciprocal)
    symmetry = symmetry_quaternions(crystal)
    misorientations = Misorientations(crystal, crystal, same_lattice=False)

    laws = []
    known = symmetry
    for number, rotation in enumerate(rotations, start=1):
        pair = first.T @ rotation
        if angle_to_nearest(pair, known) < SAME_LAW_ANGLE:
            continue
        angle = misorientations.disorientations(pair[None])[0]
        (axis,), _ = axis_labels(crystal, misorientations.axes(pair[None]))
        description = f"{angle:.1f} deg {axis}"
        name = f"{relationship} variants " + (f"V1/V{number}, {description}" if is_numbered else description)
        images = equivalent_rotations(pair, symmetry, symmetry)
        for twin in twins:
            if not twin.needs_plane and angle_to_nearest(twin.rotation, images) < _TWIN_TOLERANCE:
                name += f", the {twin.name}"
                break

        shares_plane = abs(parallel_normal @ pair @ parallel_normal) > 1 - _PARALLEL_TOLERANCE
        detail = "of one packet, which share their close-packed plane" if shares_plane else "of two packets"
        # With the grains exchanged, the pair has the inverse misorientation and the same name.
        for way in (pair, pair.T):
            if angle_to_nearest(way, known) >= SAME_LAW_ANGLE:
                known = np.vstack([known, equivalent_rotations(way, symmetry, symmetry).reshape(-1, 4)])
                normal = parallel_normal if shares_plane else None
                laws.append(Law(name, "variants", way, normal, detail, tolerance=min(NAME_TOLERANCE, angle / 2)))
    return laws
