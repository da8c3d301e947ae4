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
from interface_gfbe.job.keys import checked
from interface_gfbe.job.measurement import NEEDS_CONVENTION, refuse_map_keys, refuse_stated_keys, survey_of
from interface_gfbe.job.schema.measured import MeasuredKeys
from interface_gfbe.measured.census import Census
from interface_gfbe.measured.columns import Layout
from interface_gfbe.measured.screener import Block, Screener
from interface_gfbe.measured.table import Record
from interface_gfbe.measured.traces import UNKNOWN_DIP
from interface_gfbe.results.screening import ScreenedMap

_CACHED_PAIRS = 36


@dataclass(frozen=True, eq=False)
class Rows:
    """What there is to screen: ``count`` rows, named by their ``digest``. ``blocks`` is as ``Table.blocks``."""

    plan: str
    count: int
    digest: str
    blocks: Callable[[int, int], Iterator[tuple[int, list[Record]]]]
    warnings: list[str]
    map: ScreenedMap | None = None
    changed: Callable[[], bool] = bool


def row_keys(job: Job) -> MeasuredKeys:
    """The job's ``[measured]``. Refuses the keys that not every row can follow."""
    refuse_stated_keys(job)
    settings = settings_of(job)
    measured = settings.measured or MeasuredKeys()
    per_row = "The table gives this for each row. Leave it out."
    plain = "A screen gives each row's cheapest network, without elasticity. Leave this out."
    for place, given, message in [
        *((("measured", key), getattr(measured, key), per_row) for key in (*SIDES, "normal", "plane_minus", "trace")),
        (("reference", "strained"), settings.reference.strained == "elastic", plain),
        (("modes", "count"), settings.modes.count is not None, plain),
        (("energy",), settings.energy.ranks, plain),
    ]:
        if given:
            with blame(job, *place):
                raise InputError(message)
    return measured


def shared_keys(job: Job) -> dict[str, Any]:
    """The tables of the job that hold for every row."""
    return {name: job.keys.get(name, {}) for name in ("reference", "natural", "modes", "measured")}


def plan_of(
    job: Job,
    layout: Layout,
    phases: Mapping[str, Crystal],
    pairs: Sequence[tuple[str, ...]],
    unit: str,
    semicolons: bool,
) -> tuple[str, list[str]]:
    """The plan, and warnings. ``pairs`` of ``phases`` meet; without any, every row joins the job's two crystals."""
    crystals, keys = phases or {"minus": job.minus, "plus": job.plus}, shared_keys(job)
    keys["measured"] |= {"angles": unit}
    plan = {
        "version": __version__,
        "keys": keys | {side: {"structure": side} for side in SIDES},
        "crystals": {label: crystal.as_dict() for label, crystal in crystals.items()},
        "by_phase": bool(phases),
        "layout": asdict(layout),
        "semicolons": semicolons,
    }
    text = json.dumps(plan, sort_keys=True)
    # Limits that no row could meet are refused before anything is written.
    for pair in pairs if phases else [SIDES]:
        if crystals.keys() >= set(pair):
            _screener(text).survey(*pair)
    return text, [*layout.notes, *crystal_notes(crystals.values()), *[UNKNOWN_DIP] * (layout.plane == "trace")]


def table_plan(job: Job, census: Census, phases: Mapping[str, Crystal], semicolons: bool) -> tuple[str, list[str]]:
    """As ``plan_of``, once the table and the keys are found to agree."""
    refuse_map_keys(job)
    measured, layout = row_keys(job), census.table.layout
    notes = [] if phases else census.check_crystals(job.minus, job.plus)
    if layout.form != "euler" and measured.convention is None:
        raise InputError(NEEDS_CONVENTION)
    if phases and measured.x_axis is not None and len(set(measured.x_axis)) > 1:
        raise InputError("With phases, either side may be any crystal. Give one x_axis for all.")
    unit, about_unit = census.angle_unit(measured.angles)
    plan, more = plan_of(job, layout, phases, census.pairs, unit, semicolons)
    return plan, [*notes, *layout.notes, *about_unit, *more]


@lru_cache(2)
def _screener(plan: str) -> Screener:
    """Kept in each process, so that the states it builds serve every later block."""
    saved = json.loads(plan)
    if saved["version"] != __version__:
        raise InputError(
            f"A worker has interface_gfbe {__version__}, and this machine {saved['version']}. Install one version."
        )
    settings, measured = checked(saved["keys"], None), saved["keys"]["measured"]
    crystals = {label: Crystal.from_dict(crystal) for label, crystal in saved["crystals"].items()}
    layout, phases = Layout(**saved["layout"]), frozenset(crystals if saved["by_phase"] else ())
    radians, convention = measured["angles"] == "radians", measured.get("convention")
    errors, traced = (measured.get("orientation_error"), measured.get("plane_error")), layout.plane == "trace"
    survey = lru_cache(_CACHED_PAIRS)(lambda a, b: survey_of(crystals[a], crystals[b], settings, traced=traced))
    return Screener(layout, survey, phases, radians, convention, saved["semicolons"], errors)


def heading(plan: str) -> str:
    return _screener(plan).heading()


def screen_block(plan: str, block: tuple[int, Sequence[Record]]) -> Block:
    return _screener(plan).block(*block)
