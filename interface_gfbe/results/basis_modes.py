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
    """The partial and gliding modes of a reference state.

    Attributes:
        partial: The modes that are not translations: those of glide planes and screw axes, those of a sublattice, and
            those that border a fault, in this order.
        gliding: The modes with a step and with their Burgers vector in the terrace, likeliest first.
        rigid_shift: (3,) the shift of plus along the terrace, in angstrom, at which the modes of glide planes and screw
            axes hold. None if there are no such modes.
        notes: What the user should know, such as that a list was cut short.
    """

    partial: tuple[PartialMode, ...]
    gliding: tuple[GlidingMode, ...]
    rigid_shift: Array | None
    notes: tuple[str, ...]


def basis_modes(job: Job, reference: ReferenceState, listed: ModeList, registries: Registries) -> BasisModes:
    """Return the partial and gliding modes of a job.

    Args:
        job: The job, whose line cost orders the gliding modes.
        reference: Its reference state.
        listed: Its translation modes. Partial modes keep to the same bounds on b and h, but gliding modes do not.
        registries: The faults of its terrace.
    """
    symmetry = SharedSymmetry(reference)
    cosets = partial_cosets(symmetry)
    of_symmetry, is_complete = partials_within(symmetry, cosets, listed.max_burgers, listed.max_step)
    gliding, notes = gliding_modes(symmetry, cosets, line_cost(settings_of(job), job.minus, job.plus))
    if not is_complete:
        notes += (
            f"Only {len(of_symmetry)} short partial modes are listed. Lower modes.max_burgers or modes.max_step.",
        )

    of_sublattice = tuple(
        PartialMode(mode.burgers, mode.step_height, kind=mode.kind) for mode in gliding if mode.kind == "sublattice"
    )

    max_burgers = min(listed.max_burgers, registries.longest_partial)
    of_faults, is_complete = partials_within(symmetry, registries.cosets, max_burgers, listed.max_step)
    if not is_complete:
        notes += (f"Only {len(of_faults)} short modes of faults are listed.",)

    return BasisModes(
        partial=of_symmetry + of_sublattice + of_faults,
        gliding=gliding,
        rigid_shift=symmetry.shift if cosets else None,
        notes=notes,
    )
