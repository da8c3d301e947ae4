"""The plan of a screen: JSON text with the crystals, the job's keys and the table's layout. A worker needs no more."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

from interface_gfbe._version import __version__
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, blame, crystal_notes, settings_of
from interface_gfbe.job.measurement import refuse_stated_keys, survey_of
from interface_gfbe.job.schema.measured import MeasuredKeys
from interface_gfbe.job.validation import validate_keys
from interface_gfbe.measured.columns import Layout
from interface_gfbe.measured.names.variant_pairs import transformations_to
from interface_gfbe.measured.screener import ScreenedBlock, Screener
from interface_gfbe.measured.survey import Survey
from interface_gfbe.measured.table import RowBlock
from interface_gfbe.measured.traces import UNKNOWN_DIP
from interface_gfbe.results.screening import ScreenedMap

# How many plans each process keeps ready.
_CACHED_PLANS = 2
# How many surveys it keeps for each plan, which is every ordered pair of six phases.
_CACHED_SURVEYS = 36


@dataclass(frozen=True, eq=False)
class ScreenInput:
    """What there is to screen, from a table or from a map.

    Attributes:
        plan: The text from ``make_plan``.
        row_count: The number of rows.
        digest: A digest of the rows, by which an interrupted screen knows them again.
        blocks: Takes the size of a block and the number of rows to skip, and yields the rest in blocks.
        warnings: What the user should know before reading the output.
        map: How a map was read. It is None for a table.
        has_changed: Tells whether the rows' file was written to since it was first read.
    """

    plan: str
    row_count: int
    digest: str
    blocks: Callable[[int, int], Iterator[RowBlock]]
    warnings: list[str]
    map: ScreenedMap | None = None
    has_changed: Callable[[], bool] = lambda: False


def measured_keys_for_rows(job: Job) -> MeasuredKeys:
    """Return the job's ``[measured]``, and refuse the keys that not every row can follow."""

    def refuse(message: str, *key: str) -> None:
        with blame(job, *key):
            raise InputError(message)

    refuse_stated_keys(job)
    settings = settings_of(job)
    measured = settings.measured or MeasuredKeys()
    for key in (*SIDES, "normal", "plane_minus", "trace"):
        if getattr(measured, key):
            refuse("The table gives this for each row. Leave it out.", "measured", key)
    cheapest_only = "A screen gives each row's cheapest network, without elasticity. Leave this out."
    if settings.reference.strained == "elastic":
        refuse(cheapest_only, "reference", "strained")
    if settings.modes.count is not None:
        refuse(cheapest_only, "modes", "count")
    if settings.energy.ranks_by_energy:
        refuse(cheapest_only, "energy")
    return measured


def sets_crystal_keys(job: Job) -> bool:
    """Return whether ``[minus]`` or ``[plus]`` has any key besides its structure."""
    return any(len(job.keys[side]) > 1 for side in SIDES)


def sets_two_x_axes(measured: MeasuredKeys) -> bool:
    """Return whether minus and plus are given different x axes."""
    return measured.x_axis is not None and measured.x_axis[0] != measured.x_axis[1]


def shared_keys(job: Job) -> dict[str, Any]:
    """Return the sections of the job that hold for every row."""
    return {name: job.keys.get(name, {}) for name in ("reference", "natural", "modes", "measured")}


def make_plan(
    job: Job,
    layout: Layout,
    *,
    phases: Mapping[str, Crystal],
    label_pairs: Sequence[tuple[str, ...]],
    angle_unit: str,
    semicolons: bool,
) -> tuple[str, list[str]]:
    """Return the plan of a screen, and what the user should know about it.

    Args:
        job: The keys that hold for every row.
        layout: What each column of the rows holds.
        phases: The crystal of each phase, by its label. If there are none, every row joins the job's two crystals.
        label_pairs: The labels of the phases that meet in the rows.
        angle_unit: "degrees" or "radians".
        semicolons: Whether the output has semicolons and decimal commas.
    """
    crystals = phases or {"minus": job.minus, "plus": job.plus}
    keys = shared_keys(job)
    relationship = keys["measured"].get("variants_of")
    if relationship is not None and not any(relationship in transformations_to(each) for each in crystals.values()):
        with blame(job, "measured", "variants_of"):
            raise InputError(f"None of the crystals can be the product of {relationship}. Leave this key out.")
    keys["measured"] |= {"angles": angle_unit}
    # The keys must name two structures to be checked, though the crystals themselves travel beside them.
    keys |= {side: {"structure": side} for side in SIDES}
    contents = {
        "version": __version__,
        "keys": keys,
        "crystals": {label: crystal.as_dict() for label, crystal in crystals.items()},
        "by_phase": bool(phases),
        "layout": asdict(layout),
        "semicolons": semicolons,
    }
    plan = json.dumps(contents, sort_keys=True)

    # Limits that no row could meet are refused before anything is written.
    for minus, plus in label_pairs if phases else [SIDES]:
        if minus in crystals and plus in crystals:
            _screener_for(plan).survey_for(minus, plus)

    warnings = [*layout.notes, *crystal_notes(crystals.values())]
    if layout.plane == "trace":
        warnings.append(UNKNOWN_DIP)
    return plan, warnings


def output_heading(plan: str) -> str:
    """Return the first line of the output."""
    return _screener_for(plan).heading()


def screen_block(plan: str, block: RowBlock) -> ScreenedBlock:
    """Screen one block of rows. This is the task that a worker runs."""
    first_row, rows = block
    return _screener_for(plan).screen(first_row, rows)


@lru_cache(_CACHED_PLANS)
def _screener_for(plan: str) -> Screener:
    """Return the screener of a plan. Each process keeps it, so that the states it builds serve every later block."""
    contents = json.loads(plan)
    if contents["version"] != __version__:
        raise InputError(
            f"A worker has interface_gfbe {__version__}, and this machine {contents['version']}. Install one version."
        )
    settings = validate_keys(contents["keys"], None)
    measured = contents["keys"]["measured"]
    crystals = {label: Crystal.from_dict(crystal) for label, crystal in contents["crystals"].items()}
    layout = Layout(**contents["layout"])

    @lru_cache(_CACHED_SURVEYS)
    def survey_for(minus: str, plus: str) -> Survey:
        return survey_of(crystals[minus], crystals[plus], settings, traced=layout.plane == "trace")

    return Screener(
        layout=layout,
        survey_for=survey_for,
        phases=frozenset(crystals if contents["by_phase"] else ()),
        radians=measured["angles"] == "radians",
        convention=measured.get("convention"),
        semicolons=contents["semicolons"],
        default_errors=(measured.get("orientation_error"), measured.get("plane_error")),
    )
