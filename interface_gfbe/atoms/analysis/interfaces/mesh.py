"""The surfaces between grains, as a mesh of small faces.

The box is cut into voxels, and each voxel goes to the grain of the nearest crystalline atom, which is its *anchor*. A
*face* lies between two voxels of different grains. Such a mesh is closed and periodic by construction, whatever the
shape of the grains, and it lies midway between the last good crystal on each side.
"""

from dataclasses import dataclass, fields

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.errors import InputError

# The edge of a voxel, in spacings of the atoms. Nearly every atom beside an interface is then the anchor of some face.
VOXEL_SIZE = 0.8
# A periodic edge has at least this many voxels, so that no face meets itself.
MIN_VOXELS_ALONG_EDGE = 3
# A voxel farther than this many spacings from all crystal belongs to no grain. Two grains that have twice as much
# liquid or amorphous matter between them have no interface.
MAX_ANCHOR_DISTANCE = 4.0
# A place farther than this many spacings from every atom is in a vacuum. A vacancy's centre is at 1.
VACUUM_DISTANCE = 1.15
# The most voxels for each crystalline atom, beyond a fixed number. Only scattered particles need more.
MAX_VOXELS_PER_ATOM = 100
FREE_VOXELS = 20_000_000
# Voxels are looked up about this many at a time, which bounds the memory.
BATCH_VOXELS = 200_000

# The corners of a face across axis 0, counterclockwise about that axis, counted from the voxel below the face. Rolling
# the last axis gives those across the other two.
_CORNERS = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 1], [1, 0, 1]])


@dataclass(frozen=True, eq=False)
class FaceMesh:
    """q faces. Each has four corners, counterclockwise as seen from plus, and its side i runs from corner i to i + 1.

    Attributes:
        grains: (q, 2) the grain on each side as (minus, plus), where minus has the lower index.
        centres: (q, 3) in the file's coordinates.
        areas: (q, 3) each face's area times its normal, from minus into plus.
        corners: (q, 4, 3) from the centre.
        corner_ids: (q, 4) a number that is equal for corners that coincide, also across the box.
        anchors: (q, 2) the nearest crystalline atom on each side.
        anchor_offsets: (q, 2, 3) from the centre to those atoms.
        neighbours: (q, 4) the face across each side, or the face itself at the rim of its surface.
        steps: (q, 4, 3) from the centre to the centre of each of those.
    """

    grains: Array
    centres: Array
    areas: Array
    corners: Array
    corner_ids: Array
    anchors: Array
    anchor_offsets: Array
    neighbours: Array
    steps: Array

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def has_neighbour(self) -> Array:
        """(q, 4) whether there is a face across each side."""
        return self.neighbours != np.arange(len(self))[:, None]

    @property
    def midpoints(self) -> Array:
        """(q, 3) from each centre to the point midway between its anchors, which follows the interface more closely."""
        return self.anchor_offsets.mean(axis=1)

    def part(self, faces: Array) -> "FaceMesh":
        """Return the mesh of some faces, given in ascending order. Where it was cut, it has a new rim."""
        arrays = {field.name: getattr(self, field.name)[faces] for field in fields(self)}
        places = np.minimum(np.searchsorted(faces, arrays["neighbours"]), len(faces) - 1)
        is_kept = faces[places] == arrays["neighbours"]
        arrays["neighbours"] = np.where(is_kept, places, np.arange(len(faces))[:, None])
        arrays["steps"] = arrays["steps"] * is_kept[..., None]
        return FaceMesh(**arrays)


@dataclass(frozen=True, eq=False)
class Voxels:
    """A grid over a periodic box, with the nearest crystalline atom to each voxel.

    Attributes:
        space: Of the crystalline atoms alone.
        atoms: Their indices in the frame.
        edges: (3, 3) rows, of one voxel.
        images: (n1, n2, n3) the nearest of the space's images, or one past the last where none is near.
        gaps: (g, 3) the centres of the voxels that have an anchor, but none within ``VACUUM_DISTANCE``. They lie in an
            interface or just outside a free surface. They are in the file's coordinates.
    """

    space: AtomSpace
    atoms: Array
    edges: Array
    images: Array
    gaps: Array

    @classmethod
    def of(
        cls,
        positions: Array,
        grain_of_atom: Array,
        periods: Array,
        origin: Array,
        spacing: float,
        size: float = VOXEL_SIZE,
    ) -> "Voxels":
        """Return the voxels of a frame.

        Args:
            positions: (n, 3) in the file's coordinates.
            grain_of_atom: (n,), with -1 for atoms of no grain.
            periods: (k, 3) the edges along which the frame repeats.
            origin: (3,) the corner of its box.
            spacing: Of the atoms, in angstrom.
            size: The edge of a voxel, in those spacings.
        """
        atoms = np.flatnonzero(grain_of_atom >= 0)
        max_distance = MAX_ANCHOR_DISTANCE * spacing
        space = AtomSpace.of(positions[atoms], periods, origin, max_distance)
        counts = np.linalg.norm(space.tree.box, axis=1) / (size * spacing)
        if counts.prod() > FREE_VOXELS + MAX_VOXELS_PER_ATOM * len(atoms):
            raise InputError(
                "The crystals fill too little of their box to be meshed. Cut out the part that holds the interface."
            )
        shape = np.maximum(np.rint(counts).astype(int), MIN_VOXELS_ALONG_EDGE)
        edges = space.tree.box / shape[:, None]
        images = np.empty(int(shape.prod()), np.int32)
        gaps = []
        for start in range(0, len(images), BATCH_VOXELS):
            batch = np.arange(start, min(start + BATCH_VOXELS, len(images)))
            centres = (np.column_stack(np.unravel_index(batch, tuple(shape))) + 0.5) @ edges
            distances, images[batch] = space.tree.tree.query(centres, distance_upper_bound=max_distance)
            gaps.append(centres[np.isfinite(distances) & (distances > VACUUM_DISTANCE * spacing)])
        return cls(space, atoms, edges, images.reshape(shape), np.vstack(gaps) + space.corner)


def _faces_across(voxels: Voxels, voxel_grains: Array, axis: int) -> dict[str, Array]:
    """Return the faces between each voxel and the next along one axis, as the fields of a mesh without its links.

    ``minus_voxels`` is added, which is the flat index of each face's voxel on the side of minus.
    """
    shape = voxel_grains.shape
    next_grains = np.roll(voxel_grains, -1, axis)
    lower = np.argwhere((voxel_grains != next_grains) & (voxel_grains >= 0) & (next_grains >= 0))
    step = np.eye(3, dtype=np.int64)[axis]
    # (q, 2, 3): the voxels of minus and of plus, before they are wrapped.
    sides = np.stack([lower, lower + step], axis=1)
    is_reversed = voxel_grains[tuple(lower.T)] > next_grains[tuple(lower.T)]
    sides[is_reversed] = sides[is_reversed, ::-1]
    wrapped_sides = tuple(np.moveaxis(sides % shape, -1, 0))

    corners = np.repeat(np.roll(_CORNERS, axis, axis=1)[None], len(lower), axis=0)
    corners[is_reversed] = corners[is_reversed, ::-1]
    centre_in_voxel = (1 + step) / 2
    centres = (lower + centre_in_voxel) @ voxels.edges
    images = voxels.images[wrapped_sides]
    wrapping = (sides - sides % shape) @ voxels.edges
    area = np.cross(voxels.edges[(axis + 1) % 3], voxels.edges[(axis + 2) % 3])
    return {
        "grains": voxel_grains[wrapped_sides],
        "centres": centres + voxels.space.corner,
        "areas": np.where(is_reversed[:, None], -area, area),
        "corners": ((corners - centre_in_voxel) @ voxels.edges).astype(np.float32),
        "corner_ids": np.ravel_multi_index(tuple(np.moveaxis(lower[:, None] + corners, -1, 0)), shape, mode="wrap"),
        "anchors": voxels.atoms[voxels.space.tree.sources[images]],
        "anchor_offsets": voxels.space.tree.images[images] + wrapping - centres[:, None],
        "minus_voxels": np.ravel_multi_index(wrapped_sides, shape)[:, 0],
    }


def _links(faces: dict[str, Array], minus_voxels: Array) -> tuple[Array, Array]:
    """Return the ``neighbours`` and the ``steps`` of a mesh, by pairing the sides that two faces of one surface share.

    Where four faces share a side, as on a chequerboard, those of one voxel of minus are paired.
    """
    count = len(minus_voxels)
    starts = faces["corner_ids"]
    ends = np.roll(starts, -1, axis=1)
    face_of_side = np.repeat(np.arange(count), 4)
    keys = [np.minimum(starts, ends).ravel(), np.maximum(starts, ends).ravel(), *faces["grains"][face_of_side].T]
    order = np.lexsort([minus_voxels[face_of_side], *keys])
    same_as_next = np.ones(max(len(order) - 1, 0), bool)
    for key in keys:
        same_as_next &= key[order[1:]] == key[order[:-1]]
    # A side's rank among the equal ones. The first goes with the second, and the third with the fourth.
    run_starts = np.flatnonzero(np.append(True, ~same_as_next))
    ranks = np.arange(len(order)) - np.repeat(run_starts, np.diff(np.append(run_starts, len(order))))
    firsts = np.flatnonzero(same_as_next & (ranks[:-1] % 2 == 0))
    first = order[firsts]
    second = order[firsts + 1]

    neighbours = face_of_side.copy()
    neighbours[first] = face_of_side[second]
    neighbours[second] = face_of_side[first]
    side_middles = ((faces["corners"] + np.roll(faces["corners"], -1, axis=1)) / 2).reshape(-1, 3)
    steps = np.zeros((4 * count, 3), np.float32)
    steps[first] = side_middles[first] - side_middles[second]
    steps[second] = -steps[first]
    return neighbours.reshape(count, 4).astype(np.int32), steps.reshape(count, 4, 3)


def mesh_between_grains(voxels: Voxels, grain_of_atom: Array, all_atoms: AtomSpace, spacing: float) -> FaceMesh:
    """Return the faces between the grains of a frame. Those that reach out into a vacuum are left out.

    Args:
        voxels: Of the frame.
        grain_of_atom: (n,), with -1 for atoms of no grain.
        all_atoms: The space of all its atoms.
        spacing: Of the atoms, in angstrom.
    """
    grain_of_image = np.append(grain_of_atom[voxels.atoms[voxels.space.tree.sources]], -1).astype(np.int32)
    voxel_grains = grain_of_image[voxels.images]
    by_axis = [_faces_across(voxels, voxel_grains, axis) for axis in range(3)]
    faces = {name: np.concatenate([part[name] for part in by_axis]) for name in by_axis[0]}
    distances, _ = all_atoms.nearest(faces["centres"], within=VACUUM_DISTANCE * spacing)
    faces = {name: values[np.isfinite(distances)] for name, values in faces.items()}
    minus_voxels = faces.pop("minus_voxels")
    if not len(minus_voxels):
        return FaceMesh(**faces, neighbours=np.zeros((0, 4), np.int32), steps=np.zeros((0, 4, 3)))
    neighbours, steps = _links(faces, minus_voxels)
    return FaceMesh(**faces, neighbours=neighbours, steps=steps)
