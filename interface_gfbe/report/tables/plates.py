"""The twinned plates of a martensite: the sentences that lead with them, and their tables."""

import numpy as np

from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.job.job import settings_of
from interface_gfbe.reference.twinning import NON_CONVENTIONAL
from interface_gfbe.report.tables.phrases import joined_numbers, row_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.plates import Transformation, TwinnedPlate, seeks_plate, twin_numbers
from interface_gfbe.results.result import Result


def _twin_phrase(plate: TwinnedPlate) -> str:
    """Return a phrase such as "compound twins on (112)". A type II twin is named by its rational direction."""
    twin = plate.twin
    if twin.type == "II":
        return f"type II twins along {twin.eta1}"
    return f"{'type I' if twin.type == 'I' else twin.type} twins on {twin.K1}"


def plates_headline(result: Result) -> str | None:
    """Return the sentences that say why a plate is twinned and on what plane, or None unless the plates lead."""
    transformation = result.transformation
    if transformation is None or not result.plates_lead:
        return None
    first, *others = transformation.plates
    middle_strain = transformation.correspondence.principal_stretches[1] - 1
    sentences = [
        f"One crystal of {first.product.name} cannot fit {first.parent.name} on any plane: that needs a middle "
        f"principal strain of zero, and it is {middle_strain:+.1%}.",
        f"A plate with {first.twin_fraction:.1%} of {_twin_phrase(first)} fits on "
        f"{format_plane(first.plane_parent, first.parent)} of {first.parent.name}.",
    ]
    if others:
        sentences.append(f"It has the least twinning shear of the {len(others) + 1} kinds of plate that fit.")
    if result.networks:
        sentences.append("If the plate slips and does not twin, its interface is as follows.")
    return " ".join(sentences)


def plate_tables(result: Result, *, everything: bool = False) -> list[Table]:
    """Return the tables of a result's twinned plates and of their twins, or a remark on them where they are unlikely.

    Args:
        result: Any result. Most have no such tables.
        everything: Whether to give the tables even where the plates do not lead.
    """
    transformation = result.transformation
    if transformation is None or not transformation.plates or not seeks_plate(result.job):
        return []
    if result.plates_lead or everything:
        return [_plates_table(result, transformation), _twins_table(transformation.plates)]
    if transformation.one_crystal_fits:
        stretches = joined_numbers(transformation.correspondence.principal_stretches, 4)
        reason = f"One crystal nearly fits, since the middle one of its principal stretches ({stretches}) is near 1."
    else:
        reason = "The compositions differ, so atoms diffuse and the product need not twin."
    return [Table("Twinned plates", remark=f"{reason} --all shows the plates that would fit by twinning.")]


def _plates_table(result: Result, transformation: Transformation) -> Table:
    """Return a row for each kind of plate, under the correspondence that they follow from."""
    plates = transformation.plates
    correspondence = transformation.correspondence
    reference = result.reference
    minus, plus = (side.crystal for side in reference.sides)
    planes = f"{format_plane(reference.planes[0], minus)} and {format_plane(reference.planes[1], plus)}"
    directions = (
        f"{format_direction(reference.directions[0], minus)} and {format_direction(reference.directions[1], plus)}"
    )
    facts = [
        ("parent", f"{correspondence.parent.name} ({transformation.parent_side})"),
        ("correspondence", ", ".join(f"{before} becomes {after}" for before, after in correspondence.labels)),
        ("principal stretches", joined_numbers(correspondence.principal_stretches, 4)),
    ]
    columns = {
        "": row_numbers(len(plates)),
        "habit plane": [format_plane(plate.plane_parent, plate.parent) for plate in plates],
        "twin": [str(twin_number) for twin_number in twin_numbers(plates)],
        "fraction": [number(plate.twin_fraction) for plate in plates],
        "strain": [number(float(np.linalg.norm(plate.shape_strain))) for plate in plates],
        "along": [plate.shape_direction_label for plate in plates],
        "pairs/deg": [joined_numbers(plate.pair_angles(reference), 1) for plate in plates],
        "copies": [str(len(plate.equivalents())) for plate in plates],
    }
    remark = (
        "Indices are those of the parent. The fraction is the minor twin's, and the strain is the plate's shape "
        f"strain. The pairs are the angles in the major twin between {planes}, and between {directions}."
    )
    return Table.from_columns("Twinned plates, least twinning shear first", columns, facts=facts, remark=remark)


def _twin_flags(plate: TwinnedPlate) -> str:
    """Return the flags that set the job of a plate's twin boundary, after ``--relationship twin``."""
    keys = settings_of(plate.twin_job)
    if keys.reference.relationship is None:
        return "only as a saved job"
    given = {"--twin-axis": keys.reference.twin_axis, "--terrace": keys.reference.terrace}
    flags = [f'{flag} "{indices}"' for flag, indices in given.items() if indices is not None]
    if keys.natural.free:
        flags.append("--free inclination")
    return " ".join(flags)


def _twins_table(plates: tuple[TwinnedPlate, ...]) -> Table:
    """Return a row for each twin that the plates hold, with the flags that solve its boundary."""
    first_plates: dict[int, TwinnedPlate] = {}
    for twin_number, plate in zip(twin_numbers(plates), plates, strict=True):
        first_plates.setdefault(twin_number, plate)
    shown = list(first_plates.values())
    columns = {
        "": row_numbers(len(shown)),
        "type": ["other" if plate.twin.type == NON_CONVENTIONAL else plate.twin.type for plate in shown],
        "K1": [plate.twin.K1 for plate in shown],
        "eta1": [plate.twin.eta1 for plate in shown],
        "shear": [number(plate.twin.shear) for plate in shown],
        "its boundary": [_twin_flags(plate) for plate in shown],
    }
    remark = (
        f"Indices are those of {plates[0].product.name}. For the disconnections of a twin boundary, solve that "
        "structure against itself with --relationship twin and these flags. gfbe solve -o saves each job as "
        "twin-1.toml and so on."
    )
    return Table.from_columns("Their twins", columns, remark=remark)
