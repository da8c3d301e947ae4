"""The part of an interface's content that chosen arrays carry, and the strain and rotation that are left over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict
from interface_gfbe.crystal.indices import format_direction
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import plane_axes, rotation_vector, unit
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import RANK_TOLERANCE, ZERO_CONTENT, NaturalState, mode_vectors
from interface_gfbe.solver.networks import LineArray

# The arrays may not call for plus to be stretched or squeezed by more than this factor.
MAX_STRETCH = 10.0
# Strains, and rotations in degrees, are rounded to these decimals, so that rounding noise reads as zero.
STRAIN_DECIMALS = 13
ROTATION_DECIMALS = 11

# The rows of the content.
_BURGERS_ROWS = slice(0, 3)
_STEP_ROW = slice(3, 4)


@dataclass(frozen=True, eq=False)
class ChosenArray:
    """A mode that the user chose, with what is known of its lines.

    Attributes:
        mode: The mode.
        spacing: The spacing of its lines in angstrom, or None if it is to be fitted.
        line: (3,) their unit direction in the interface, or None if it is to be fitted.
    """

    mode: Mode
    spacing: float | None = None
    line: Array | None = None


@dataclass(frozen=True, eq=False)
class Carried(Saved):
    """What chosen arrays carry. What they leave is given as the distortion of plus on a rigid minus.

    Attributes:
        arrays: One for each chosen mode; None where it carries nothing.
        share: The projection of their Burgers content on the interface's: 1 if all of it is carried. None if the
            interface has none.
        strains: The two principal strains of plus along the interface, the larger in size first. Positive is tension.
        strain_axes: (2, 3) their directions.
        rotation_vector: The turn of plus away from its stated orientation, in degrees.
        step_left_over: (3,) the rise of the terraces, for each angstrom along the interface, that no array makes.
        F_minus: That of the natural state, which is needed to turn directions into indices.
    """

    arrays: tuple[LineArray | None, ...]
    share: float | None
    strains: Array
    strain_axes: Array
    rotation_vector: Array
    step_left_over: Array
    F_minus: Array

    def as_dict(self) -> dict[str, Any]:
        return self._head() | self.entries()

    def entries(self, reference: ReferenceState | None = None) -> dict[str, Any]:
        """Return the entries of ``as_dict`` for use within another saved form; given the reference, with indices."""
        arrays = [None if array is None else _array_entries(array, reference) for array in self.arrays]
        saved = {"arrays": arrays, **fields_to_dict(self, skip=["arrays"])}
        if reference is not None:
            crystal = reference.minus.crystal
            to_indices = np.linalg.inv(reference.minus.cell @ self.F_minus.T)
            saved["strain_axes_minus"] = [format_direction(axis @ to_indices, crystal) for axis in self.strain_axes]
            for array in arrays:
                if array is not None:
                    array["line_minus"] = format_direction(array["line"] @ to_indices, crystal)
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Carried":
        arrays = [None if array is None else LineArray.from_dict(array) for array in saved["arrays"]]
        return fields_from_dict(cls, saved, arrays=tuple(arrays))


def _array_entries(array: LineArray, reference: ReferenceState | None) -> dict[str, Any]:
    return {
        **array.mode.entries(reference),
        "eta": array.eta.tolist(),
        "line": array.line.tolist(),
        "spacing": array.spacing,
        "character": array.character,
    }


def _fit_in_stages(vectors: Array, free_axes: Sequence[Array], content: Array, stages: Sequence[slice]) -> Array:
    """Fit line densities to a content by lexicographic least squares.

    Each stage fits its rows of the content, within what the stages before leave free. What is still free at the end is
    spread evenly, so that the sum of |eta|^2 is least.

    Args:
        vectors: (m, 4) the modes.
        free_axes: For each mode, zero to two orthonormal rows, of which its eta is a combination.
        content: (4, 3).
        stages: The rows of the content, in order of priority.

    Returns:
        (m, 3) eta, per angstrom.
    """
    # There is one unknown for each free axis of each mode.
    mode_of_unknown = np.repeat(np.arange(len(vectors)), [len(axes) for axes in free_axes])
    axis_of_unknown = np.vstack(free_axes)
    unknown_count = len(axis_of_unknown)
    content_per_unknown = np.einsum("ki,kj->ijk", vectors[mode_of_unknown], axis_of_unknown)
    unknowns = np.zeros(unknown_count)
    still_free = np.eye(unknown_count)
    for rows in stages:
        if not still_free.size:
            break
        matrix = content_per_unknown[rows].reshape(-1, unknown_count)
        left, singular_values, right = np.linalg.svd(matrix @ still_free.T)
        rank = int((singular_values > RANK_TOLERANCE * np.abs(vectors).max()).sum())
        residual = content[rows].ravel() - matrix @ unknowns
        unknowns += residual @ left[:, :rank] / singular_values[:rank] @ right[:rank] @ still_free
        still_free = right[rank:] @ still_free

    eta = np.zeros((len(vectors), 3))
    np.add.at(eta, mode_of_unknown, unknowns[:, None] * axis_of_unknown)
    carries_something = np.linalg.norm(eta, axis=1) * np.linalg.norm(vectors, axis=1) > ZERO_CONTENT
    return eta * np.where(carries_something, 1.0, 0.0)[:, None]


def _fit_densities(chosen: Sequence[ChosenArray], vectors: Array, natural: NaturalState) -> Array:
    """Return the (m, 3) densities of the chosen arrays that carry most of the content.

    Steps come first, since they make the stated plane, and no strain can stand in for them.
    """
    normal = natural.normal
    content = natural.content
    steps_first = (_STEP_ROW, _BURGERS_ROWS)
    free_axes = [plane_axes(normal) if array.line is None else np.cross(normal, array.line)[None] for array in chosen]
    # Lines of a measured spacing run as they would if their spacing were free.
    free_fits = [_fit_in_stages(vectors, free_axes, content, stages) for stages in (steps_first, (_BURGERS_ROWS,))]
    measured_eta = np.zeros((len(chosen), 3))
    for i, array in enumerate(chosen):
        if array.spacing is None:
            continue
        eta_directions = [fit[i] for fit in free_fits if fit[i].any()]
        if array.line is not None:
            eta_directions.append(free_axes[i][0])
        if not eta_directions:
            raise InputError(
                f"Mode {i + 1} would carry nothing on this interface, so nothing implies the direction of its "
                'lines. Give it one, as in line = "[110]".'
            )
        measured_eta[i] = unit(eta_directions[0]) / array.spacing
        free_axes[i] = np.zeros((0, 3))
    return measured_eta + _fit_in_stages(vectors, free_axes, content - vectors.T @ measured_eta, steps_first)


class _PlusDistortion(NamedTuple):
    """How plus must be strained and turned. The fields are those of `Carried`."""

    strains: Array
    strain_axes: Array
    rotation_vector: Array


def _distortion_of_plus(burgers_left: Array, natural: NaturalState) -> _PlusDistortion:
    """Return the distortion of plus that makes up for (3, 3) uncarried Burgers content, by polar decomposition."""
    axes = plane_axes(natural.normal)
    # As columns: the vectors of the unstrained plus that must come to lie along the two axes of the interface.
    sources = (np.eye(3) - natural.F_plus @ burgers_left) @ axes.T
    source_axes, lengths, principal_axes = np.linalg.svd(sources, full_matrices=False)
    if not 1 / MAX_STRETCH < lengths[1] <= lengths[0] < MAX_STRETCH:
        raise InputError(
            "These arrays are too dense for any strain to make up for them. Check their modes and spacings."
        )
    first, second = (source_axes @ principal_axes).T
    rotation = np.vstack([axes, natural.normal]).T @ np.array([first, second, np.cross(first, second)])

    # Here and below, adding zero turns -0.0 into 0.0.
    strains = np.round(1 / lengths - 1, STRAIN_DECIMALS) + 0.0
    is_isotropic = abs(strains[0] - strains[1]) < ZERO_CONTENT
    directions = axes if is_isotropic else principal_axes @ axes
    directions = directions * leading_sign(directions, RANK_TOLERANCE)[:, None] + 0.0
    larger_first = np.argsort(-np.abs(strains), kind="stable")
    degrees = np.round(np.degrees(rotation_vector(rotation)), ROTATION_DECIMALS) + 0.0
    return _PlusDistortion(strains[larger_first], directions[larger_first], degrees)


def _line_array(mode: Mode, eta: Array, normal: Array) -> LineArray | None:
    if not eta.any():
        return None
    # An array is saved with a plain mode, whatever kind was chosen.
    plain_mode = Mode(mode.burgers, mode.step_height, mode.t_minus, mode.t_plus)
    return LineArray(plain_mode, eta, line=unit(np.cross(eta, normal)))


def carried_by(chosen: Sequence[ChosenArray], natural: NaturalState) -> Carried:
    """Return what some arrays carry of the content of a natural state, and what they leave.

    Args:
        chosen: The arrays. Spacings and directions that are not given are fitted, to carry as much as possible.
        natural: The crystals and the interface plane.
    """
    vectors = mode_vectors([array.mode for array in chosen])
    eta = _fit_densities(chosen, vectors, natural)
    content_left = natural.content - vectors.T @ eta
    content_left[np.abs(content_left) < ZERO_CONTENT] = 0.0
    burgers_left = content_left[_BURGERS_ROWS]
    distortion = _distortion_of_plus(burgers_left, natural)

    burgers_content = natural.content[_BURGERS_ROWS]
    fraction_carried = None
    if np.abs(burgers_content).max() > ZERO_CONTENT:
        fraction_carried = float(1 - (burgers_left * burgers_content).sum() / (burgers_content**2).sum())
    return Carried(
        arrays=tuple(_line_array(array.mode, eta[i], natural.normal) for i, array in enumerate(chosen)),
        share=fraction_carried,
        strains=distortion.strains,
        strain_axes=distortion.strain_axes,
        rotation_vector=distortion.rotation_vector,
        step_left_over=content_left[3],
        F_minus=natural.F_minus,
    )
