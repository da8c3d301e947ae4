"""The modes of a job that come from its crystals' atoms, and not from their lattices alone."""

from dataclasses import dataclass

from interface_gfbe._arrays import Array
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.job.stages import line_cost
from interface_gfbe.reference.gliding import GlidingMode, gliding_modes
from interface_gfbe.reference.mode_lattice import ModeList
from interface_gfbe.reference.operations import SharedSymmetry
from interface_gfbe.reference.partials import PartialMode, partial_cosets, partials_within
from interface_gfbe.reference.registries import Registries
from interface_gfbe.reference.state import ReferenceState


@dataclass(frozen=True, eq=False)
class BasisModes:
    """Partial and gliding modes, with the rigid shift that the partials hold for (None without any), and notes."""

    partial: tuple[PartialMode, ...]
    gliding: tuple[GlidingMode, ...]
    shift: Array | None
    notes: tuple[str, ...]


def basis_modes(job: Job, reference: ReferenceState, listed: ModeList, registries: Registries) -> BasisModes:
    """Partial modes keep to the bounds of the listed modes. Gliding modes do not."""
    symmetry = SharedSymmetry(reference)
    cosets = partial_cosets(symmetry)
    partial, whole = partials_within(symmetry, cosets, listed.max_burgers, listed.max_step)
    gliding, notes = gliding_modes(symmetry, cosets, line_cost(settings_of(job), job.minus, job.plus))
    if not whole:
        notes += (f"Only {len(partial)} short partial modes are listed. Lower modes.max_burgers or modes.max_step.",)
    partial += tuple(PartialMode(m.burgers, m.step_height, kind=m.kind) for m in gliding if m.kind == "sublattice")
    longest = min(listed.max_burgers, registries.longest_partial)
    faulted, whole = partials_within(symmetry, registries.cosets, longest, listed.max_step)
    notes += (f"Only {len(faulted)} short modes of faults are listed.",) * (not whole)
    return BasisModes(partial + faulted, gliding, symmetry.shift if cosets else None, notes)
