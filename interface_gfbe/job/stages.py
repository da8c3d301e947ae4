"""A job's keys as the objects of the theory: its states, its given modes and its ranking.

The stages follow one another:

1. ``variants_of``: the orientations that a named relationship allows.
2. ``matched_terraces``: the two crystals with their terraces parallel and a common cell chosen, still unstrained.
3. ``coherent_state``: the same, strained to fit, which is the reference state.
4. ``natural_state`` at a fixed geometry, or ``freedom_of`` at a free one.

Each reads its keys, calls the layer below, and uses ``blame`` so that an error names the key at fault. Cartesian
vectors are in the frame (e1, e2, e3) of the reference state, with e3 normal to the terrace.
"""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.cube_on_cube import pseudo_cubic_variants
from interface_gfbe.crystal.indices import format_direction, parse_direction, parse_plane
from interface_gfbe.crystal.relationships import CUBE_ON_CUBE, GRAIN_BOUNDARY, NAMES, TWIN
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.energy.ranking import Ranker
from interface_gfbe.errors import InputError
from interface_gfbe.job.elasticity import elasticity_of
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.job.pseudo_cubic import with_cubes_paired
from interface_gfbe.job.schema.modes import GivenMode
from interface_gfbe.job.schema.reference import ReferenceKeys
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.lattice.rotations import rotation_about, rotation_matrix, rotation_vector, unit
from interface_gfbe.reference.alignment import Alignment, align_named, align_parallel
from interface_gfbe.reference.construction import SHARES, UnstrainedPair, make_coherent, match_terraces
from interface_gfbe.reference.dense_terraces import align_on_terrace
from interface_gfbe.reference.mode_lattice import ModeLattice
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.reference.variants import mixed_boundary_notes, relationship_variants
from interface_gfbe.solver.compatibility import Freedom
from interface_gfbe.solver.equation import NaturalState
from interface_gfbe.solver.line_cost import LineCost

# The direction of ``ignore_misfit_along`` lies in the terrace if its cosine with e3 is at most this...
IN_TERRACE_COSINE = 1e-6
# ...and is normal to the terrace if that cosine is at least this. Both allow about a microradian.
NORMAL_TO_TERRACE_COSINE = 1 - 1e-12
# A ``tilt_axis`` whose cosine with e3 is at most this (0.06 degrees) is projected into the terrace.
MAX_TILT_AXIS_COSINE = 1e-3
# A component of a unit normal that is below this is rounding error, and is set to zero.
NORMAL_ROUNDING_ERROR = 1e-15
# A normal whose cosine with e3 is within this of zero is at right angles to the terrace, and keeps its typed sense.
UPRIGHT_PLANE_COSINE = 1e-12
# In angstrom. A typed b or h as large as this is a mistake, and is refused before the lattice is searched for it.
MAX_TYPED_MODE = 1e4

_E1 = np.array([1.0, 0.0, 0.0])
_E3 = np.array([0.0, 0.0, 1.0])


def _plane_in_minus(job: Job, section: str, key: str) -> Array | None:
    """Return the indices (hkl) that a key gives in minus, or None if the job leaves the key out."""
    typed = getattr(getattr(settings_of(job), section), key)
    with blame(job, section, key):
        return None if typed is None else parse_plane(typed, job.minus)


def _direction_in_minus(job: Job, section: str, key: str) -> Array | None:
    """Return the indices [uvw] that a key gives in minus, or None if the job leaves the key out."""
    typed = getattr(getattr(settings_of(job), section), key)
    with blame(job, section, key):
        return None if typed is None else parse_direction(typed, job.minus)


def terrace_of(job: Job) -> Array | None:
    """Return ``reference.terrace`` as (hkl) of minus, if it is given."""
    return _plane_in_minus(job, "reference", "terrace")


def axis_of(job: Job) -> Array | None:
    """Return ``reference.axis``, the rotation axis of a grain boundary, as [uvw] of minus, if it is given."""
    return _direction_in_minus(job, "reference", "axis")


def _key_defining_relationship(keys: ReferenceKeys) -> str:
    """Return the key of [reference] that is at fault if the relationship has no variants."""
    if keys.name == GRAIN_BOUNDARY:
        return "sigma"
    return "relationship" if keys.twin_axis is None else "twin_axis"


def variants_of(job: Job) -> tuple[str, list[Variant]]:
    """Return the title of the job's named relationship, and its variants."""
    keys = settings_of(job).reference
    if keys.name is None:
        raise InputError(
            "The job does not say how the crystals are oriented. If you do not know, `gfbe suggest MINUS PLUS` (in "
            "Python, suggest) lists the likeliest ways. Give a relationship (--relationship: "
            f"{', '.join(NAMES)}), or parallel planes and directions (--planes, --directions), or a "
            "[measured] section."
        )
    # Taken outside any ``blame``, since an error in a lattice parameter is not the relationship's.
    minus = job.minus
    plus = job.plus
    if keys.name == CUBE_ON_CUBE:
        pseudo_cubic = pseudo_cubic_variants(minus, plus, terrace_of(job))
        if pseudo_cubic:
            return pseudo_cubic

    twin_plane = _plane_in_minus(job, "reference", "twin_plane")
    if keys.name == TWIN and twin_plane is None:
        twin_plane = terrace_of(job)
    axis = axis_of(job)
    twin_axis = _direction_in_minus(job, "reference", "twin_axis")
    sigma = keys.sigma if isinstance(keys.sigma, int) else None
    with blame(job, "reference", _key_defining_relationship(keys)):
        variants = relationship_variants(
            minus,
            plus,
            keys.name,
            twin_plane=twin_plane,
            sigma=sigma,
            axis=axis,
            twin_axis=twin_axis,
            max_strain=keys.max_strain,
        )

    if twin_axis is not None:
        return f"twin about {format_direction(twin_axis, minus)}", variants
    if axis is not None:
        return f"Sigma {sigma} {format_direction(axis, minus)} grain boundary", variants
    return keys.name, variants


def _named_alignment(job: Job) -> Alignment:
    """Return the parallel planes and directions of the job's relationship, on its terrace."""
    variant_number = settings_of(job).reference.variant
    title, variants = variants_of(job)
    terrace = terrace_of(job)
    with blame(job, "reference", "variant" if variant_number else "terrace"):
        alignment = align_named(job.minus, job.plus, title, variants, terrace, variant_number)
    boundary_notes = mixed_boundary_notes(job.minus, axis_of(job), terrace)
    return replace(alignment, notes=alignment.notes + boundary_notes)


def typed_alignment(job: Job) -> Alignment:
    """Return the parallel planes and directions of a job that gives them outright."""
    keys = settings_of(job).reference
    minus = job.minus
    plus = job.plus
    assert keys.planes is not None
    assert keys.directions is not None
    with blame(job, "reference", "planes"):
        planes = np.array([parse_plane(keys.planes[0], minus), parse_plane(keys.planes[1], plus)])
    with blame(job, "reference", "directions"):
        directions = np.array([parse_direction(keys.directions[0], minus), parse_direction(keys.directions[1], plus)])
        return align_parallel(minus, plus, planes, directions)


def _alignment(job: Job) -> Alignment:
    """Return the planes and directions that lie parallel on the job's terrace."""
    if settings_of(job).reference.planes is None:
        return _named_alignment(job)
    typed = typed_alignment(job)
    terrace = terrace_of(job)
    if terrace is None:
        return typed
    with blame(job, "reference", "terrace"):
        return align_on_terrace(job.minus, job.plus, typed.variant, terrace)


def _given_cell(job: Job) -> Array | None:
    """Return ``reference.cell`` as (2, 2, 3) indices: for minus and then plus, two translations [uvw] as rows."""
    typed_cell = settings_of(job).reference.cell
    if typed_cell is None:
        return None
    cell = []
    for typed_edges, crystal in zip(typed_cell, (job.minus, job.plus), strict=True):
        cell.append([parse_direction(edge, crystal) for edge in typed_edges])
    return np.array(cell)


def _key_choosing_cell(keys: ReferenceKeys) -> str:
    """Return the key of [reference] that is at fault if the terraces have no common cell."""
    for key in ("cell", "sigma", "max_strain", "terrace", "planes"):
        if getattr(keys, key) is not None:
            return key
    return "terrace"


def _strain_fraction(keys: ReferenceKeys) -> float:
    """Return the fraction of the misfit that minus takes up. "elastic" starts from an even split."""
    return SHARES.get(keys.strained, SHARES["both"])


def matched_terraces(job: Job, *, plain: bool = False) -> UnstrainedPair:
    """Return the job's crystals with their terraces parallel and a common cell chosen, before they are strained.

    Args:
        job: The job.
        plain: Makes the default cell any exact one, or else the smallest that fits, as in ``match_terraces``.
    """
    keys = settings_of(job).reference
    alignment = with_cubes_paired(job, _alignment(job))
    with blame(job, "reference", _key_choosing_cell(keys)):
        return match_terraces(
            job.minus,
            job.plus,
            alignment,
            sigma=keys.sigma if isinstance(keys.sigma, tuple) else None,
            max_strain=keys.max_strain,
            cell=_given_cell(job),
            plain=plain,
            share=_strain_fraction(keys),
        )


def _ignored_direction(job: Job, unstrained: UnstrainedPair) -> Array | None:
    """Return ``reference.ignore_misfit_along`` as [uvw] of minus. It must be in the terrace or normal to it."""
    indices = _direction_in_minus(job, "reference", "ignore_misfit_along")
    if indices is None:
        return None
    cosine = abs(unit(indices @ unstrained.minus.cell)[2])
    if IN_TERRACE_COSINE < cosine < NORMAL_TO_TERRACE_COSINE:
        with blame(job, "reference", "ignore_misfit_along"):
            raise InputError(
                f"{format_direction(indices, job.minus)} is neither in the terrace {unstrained.minus.terrace_label} "
                "nor normal to it, so ignoring its misfit would tilt the terrace. Choose a direction that is."
            )
    return indices


def coherent_state(job: Job, unstrained: UnstrainedPair, common_cell: Array | None = None) -> ReferenceState:
    """Return the job's reference state.

    Args:
        job: The job.
        unstrained: What ``matched_terraces`` gives for it.
        common_cell: (2, 2) the edges of the terrace's cell as rows, in angstrom. It overrides the cell that
            ``reference.strained`` would choose.
    """
    keys = settings_of(job).reference
    ignored_direction = _ignored_direction(job, unstrained)
    with blame(job, "reference", "layers"):
        return make_coherent(
            unstrained,
            share=_strain_fraction(keys),
            common=common_cell,
            layers=keys.layers,
            max_strain=keys.max_strain,
            ignore_misfit_along=ignored_direction,
        )


def _tilt_axis(job: Job, reference: ReferenceState) -> Array:
    """Return the unit vector in the terrace about which ``tilt`` and ``inclination`` rotate."""
    indices = _direction_in_minus(job, "natural", "tilt_axis")
    if indices is None:
        return _E1
    axis = unit(reference.minus.orientation @ (indices @ job.minus.cell))
    if abs(axis[2]) > MAX_TILT_AXIS_COSINE:
        with blame(job, "natural", "tilt_axis"):
            raise InputError(
                f"{format_direction(indices, job.minus)} is not in the terrace {reference.minus.terrace_label}. "
                "Choose a direction that is, or turn about any axis with natural.rotation."
            )
    return unit(axis * [1, 1, 0])


def _given_misorientation(job: Job, reference: ReferenceState) -> Array:
    """Return the rotation vector, in radians, of ``natural.rotation`` followed by the twist and then the tilt."""
    keys = settings_of(job).natural
    rotation = np.eye(3)
    if keys.rotation is not None:
        with blame(job, "natural", "rotation", "axis"):
            axis_in_crystal = parse_direction(keys.rotation.axis, job.minus) @ job.minus.cell
        rotation = rotation_about(reference.minus.orientation @ axis_in_crystal, keys.rotation.degrees)
    tilt = rotation_about(_tilt_axis(job, reference), keys.tilt)
    twist = rotation_about(_E3, keys.twist)
    return rotation_vector(tilt @ twist @ rotation)


def _interface_normal(job: Job, reference: ReferenceState, F_minus: Array) -> Array:
    """Return the unit normal of the interface, from ``natural.plane`` or else from ``natural.inclination``.

    Args:
        job: The job.
        reference: Its reference state.
        F_minus: (3, 3) takes minus from the reference state to the natural state, in which the plane is indexed.
    """
    plane = _plane_in_minus(job, "natural", "plane")
    if plane is None:
        return rotation_about(_tilt_axis(job, reference), settings_of(job).natural.inclination) @ _E3
    natural_cell = reference.minus.cell @ F_minus.T
    normal = unit(np.linalg.solve(natural_cell, plane))
    # (hkl) and its opposite are one plane, and the normal points into plus.
    if normal[2] < -UPRIGHT_PLANE_COSINE:
        normal = -normal
    return np.where(np.abs(normal) < NORMAL_ROUNDING_ERROR, 0.0, normal)


def natural_state(job: Job, reference: ReferenceState) -> NaturalState:
    """Return the natural state at a fixed geometry. Each crystal takes half of the misorientation."""
    half_rotation = rotation_matrix(_given_misorientation(job, reference) / 2)
    unstrain_minus, unstrain_plus = reference.deformations
    F_minus = half_rotation.T @ unstrain_minus
    F_plus = half_rotation @ unstrain_plus
    normal = _interface_normal(job, reference, F_minus)
    return NaturalState(F_minus, F_plus, normal, settings_of(job).natural.step_equation)


def freedom_of(job: Job, reference: ReferenceState) -> Freedom:
    """Return what a free geometry leaves open, around the misorientation and the plane that the job gives."""
    keys = settings_of(job).natural
    return Freedom(
        misorientation="misorientation" in keys.free,
        inclination="inclination" in keys.free,
        centre=rotation_matrix(_given_misorientation(job, reference)),
        normal=_interface_normal(job, reference, F_minus=reference.deformations[0]),
        max_rotation=keys.max_rotation,
        parallel=keys.parallel,
        step_equation=keys.step_equation,
    )


def typed_mode_vector(given: GivenMode) -> Array | None:
    """Return a mode that is typed by ``b`` and ``h`` as a (4,) vector in angstrom, or None if it is typed otherwise."""
    if given.b is None or given.h is None:
        return None
    vector = np.array([*given.b, given.h])
    if not ZERO_LENGTH < np.abs(vector).max() < MAX_TYPED_MODE:
        raise InputError("b and h are all zero, or too large. Give a mode that `gfbe modes` lists.")
    return vector


def mode_from_translations(job: Job, given: GivenMode, lattice: ModeLattice) -> Mode:
    """Return a mode that is typed by a translation of each crystal, ``minus`` and ``plus``."""
    t_minus = parse_direction(given.minus, job.minus, allow_zero=True)
    t_plus = parse_direction(given.plus, job.plus, allow_zero=True)
    return lattice.from_indices(t_minus, t_plus)


def given_modes(job: Job, lattice: ModeLattice) -> list[Mode]:
    """Return the modes of ``modes.use``, or none without that key.

    A typed b and h snap to a mode of the lattice, except under the published step equation, which takes them as typed.
    """
    settings = settings_of(job)
    modes = []
    for index, given in enumerate(settings.modes.use or []):
        with blame(job, "modes", "use", index):
            vector = typed_mode_vector(given)
            if vector is None:
                modes.append(mode_from_translations(job, given, lattice))
            elif settings.natural.step_equation == "published":
                modes.append(Mode(burgers=vector[:3], step_height=float(vector[3])))
            else:
                modes.append(lattice.snapped(vector))
    return modes


def line_cost(settings: Settings, minus: Crystal, plus: Crystal) -> LineCost:
    """Return the cost of a line, with the given step cost or else the default.

    The default is in proportion to the geometric mean of the two crystals' shortest translations.
    """
    if settings.modes.step_cost is not None:
        return LineCost(settings.modes.step_cost)
    return LineCost.default_for(minus.primitive, plus.primitive)


def ranker_of(job: Job) -> Ranker:
    """Return what orders the job's networks. The caller adds a potential, if there is one."""
    settings = settings_of(job)
    cost = line_cost(settings, job.minus, job.plus)
    energy_keys = settings.energy
    return Ranker(cost, elasticity_of(job), energy_keys.ranks_by_energy, by_potential=energy_keys.rank_by != "cost")
