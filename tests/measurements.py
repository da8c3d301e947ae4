"""Measured boundaries for tests, made with scipy's rotations and none of the product's."""

import csv
import warnings

import numpy as np
from scipy.spatial.transform import Rotation

HEADER = "phi1_minus,Phi_minus,phi2_minus,phi1_plus,Phi_plus,phi2_plus,nx,ny,nz"
CUBIC = Rotation.create_group("O")
HEXAGONAL = Rotation.create_group("D6")


def about(axis, degrees):
    return Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis))


def euler(to_sample):
    """Bunge's angles: the turns about z, the new x and the new z that bring the sample's axes onto the crystal's."""
    with warnings.catch_warnings(action="ignore"):
        return (to_sample.as_euler("ZXZ", degrees=True) % 360).tolist()


def disguised(minus, plus, normal, rng, groups=(CUBIC, CUBIC)):
    """The same boundary, with the sample turned at random and each crystal's axes chosen anew."""
    sample = Rotation.random(1, rng)[0]
    minus_setting, plus_setting = (group[int(rng.integers(len(group)))] for group in groups)
    return sample * minus * minus_setting, sample * plus * plus_setting, sample.apply(np.array(normal, dtype=float))


def section(minus, plus, normal, **keys):
    """The [measured] table, from rotations that take each crystal's axes to the sample's."""
    return {
        "minus": {"euler": euler(minus)},
        "plus": {"euler": euler(plus)},
        "normal": list(normal),
        "angles": "degrees",
        **keys,
    }


def cubic_map(count, seed=0):
    """Rows of twins, low-angle boundaries and random ones, in turn."""
    rng = np.random.default_rng(seed)
    rows = []
    for i in range(count):
        error = Rotation.from_rotvec(0.03 * rng.normal(size=3))
        twin = error * about([1, 1, 1], 60)
        general = Rotation.random(1, rng)[0]
        plus = (twin, error, general)[i % 3]
        minus, plus, normal = disguised(Rotation.identity(), plus, 1 + 0.2 * rng.normal(size=3), rng)
        rows.append(np.round([*euler(minus), *euler(plus), *normal], 4).tolist())
    return rows


def table_text(rows, header=HEADER):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def read_rows(path, **options):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream, **options))
