"""The job for the boundary between the two twins of a plate of martensite."""

from typing import Any

import numpy as np

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.crystal.relationships import TWIN
from interface_gfbe.job.job import Job, folder_of
from interface_gfbe.job.keys import SIDES
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.lattice.twin_axis import axis_twin, densest_plane_near
from interface_gfbe.reference.laminates import Laminate
from interface_gfbe.reference.twinning import NON_CONVENTIONAL
from interface_gfbe.reference.variants import MAX_AXIS_INDEX

# Two twin planes that are this near, in degrees, are one.
SAME_TWIN_PLANE_ANGLE = 1e-4


def twin_boundary_keys(laminate: Laminate, product: Crystal) -> dict[str, dict[str, Any]]:
    """Return the tables [reference] and [natural] for the boundary of a laminate's major twin with its minor one.

    A rational twin plane is the terrace. An irrational one is left free, and is found as a stepped plane.
    """
    twin = laminate.twin
    if twin.type not in ("II", NON_CONVENTIONAL):
        return {"reference": {"relationship": TWIN, "terrace": twin.K1}}

    # (2, 3) the normal of K1 and the direction eta1, in the Cartesian axes of the major and of the minor twin.
    major, minor = laminate.deformations
    normals = np.linalg.solve(major.T, laminate.twin_normal) @ laminate.orientations
    directions = (minor - major) @ laminate.twin_normal @ laminate.orientations
    axis = coprime_integers(directions[0] @ np.linalg.inv(product.primitive), MAX_AXIS_INDEX)
    reference: dict[str, Any]
    if twin.type == NON_CONVENTIONAL or axis is None:
        reference = {
            "planes": (normals @ product.cell.T).tolist(),
            "directions": (directions @ product.reciprocal.T).tolist(),
        }
    else:
        reference = {"relationship": TWIN, "twin_axis": twin.eta1}
        if acute_angle(axis_twin(product.primitive, axis).k1, normals[0]) > SAME_TWIN_PLANE_ANGLE:
            # The half turn has a likelier shear than this one, whose terrace would be the default.
            reciprocal = np.linalg.inv(product.primitive).T
            zone = layered_basis(reciprocal, axis)[:2] @ reciprocal
            reference["terrace"] = format_plane(densest_plane_near(zone, normals[0]) @ product.cell.T, product)
    return {"reference": reference, "natural": {"free": ["inclination"]}}


def twin_boundary_job(job: Job, product_side: str, laminate: Laminate) -> Job:
    """Return the job that has the product on both sides, as the major twin and the minor one.

    Args:
        job: The job of the parent and the product. The product keeps its lattice parameters and elastic constants.
        product_side: "minus" or "plus".
        laminate: The twins.
    """
    section = job.keys[product_side]
    keys = {"minus": section, "plus": dict(section), **twin_boundary_keys(laminate, getattr(job, product_side))}
    as_read = job._as_read[SIDES.index(product_side)]
    return Job._from_keys(keys, folder=folder_of(job), already_read=dict.fromkeys(SIDES, as_read))
