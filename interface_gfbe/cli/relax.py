"""``gfbe relax``."""

import json
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from interface_gfbe.cli.build import PotentialFlag, StyleFlag, _from_here
from interface_gfbe.cli.job_options import ForceFlag, JsonFlag, option, pairs_of, takes_job
from interface_gfbe.cli.output import Progress, tell, warn
from interface_gfbe.errors import InputError

if TYPE_CHECKING:
    from interface_gfbe.job.job import Job

INTERRUPTED = 130

_search, _atoms = partial(option, panel="Search"), partial(option, panel="Atoms")
EffortFlag = Annotated[str | None, _search("WHICH", "quick, normal (the default) or thorough.")]
CalculatorFlag = Annotated[str | None, _search("MODULE:NAME", "An ASE calculator, in place of a potential.")]
CalculatorOptionFlag = Annotated[list[str] | None, _search("KEY=VALUE", "An argument of the calculator.")]
WorkFlag = Annotated[float | None, _search("X", "Millions of forces on one atom, in place of the effort's own.")]
WorkersFlag = Annotated[int | None, _search("N", "Local processes; by default one for each core.")]
SchedulerFlag = Annotated[str | None, _search("ADDRESS", "Run the trials on this Dask cluster.")]


def engine_keys(
    job: "Job", potential: list[str] | None, pair_style: str | None, calculator: str | None, options: list[str] | None
) -> dict[str, Any]:
    """The keywords of ``relax`` that these flags stand for."""
    from interface_gfbe.atoms.model import Calculator
    from interface_gfbe.job.text import typed_value

    keys: dict[str, Any] = {"potential": [_from_here(name, job) for name in potential or ()], "pair_style": pair_style}
    pairs = pairs_of(options, "--calculator-option needs KEY=VALUE, as in potential=Cu.eam.alloy")
    if calculator is not None:
        keys["calculator"] = Calculator(calculator, {key: typed_value(text) for key, text in pairs.items()}, Path.cwd())
    elif pairs:
        raise InputError("--calculator-option belongs to a calculator. Name it with --calculator.")
    return {name: value for name, value in keys.items() if value}


class SearchProgress(Progress):
    """Shows the lowest energy so far. It remembers the warnings that it gave, so that none comes twice."""

    def __init__(self) -> None:
        super().__init__()
        self.told: list[str] = []
        self.lead = ""
        self._first: tuple[float, float] | None = None

    def searched(self, share: float, trials: int, lowest: float | None) -> None:
        now, text = time.monotonic(), f"{self.lead}{share:.0%}, {trials} trial{'s' * (trials != 1)}"
        text += "" if lowest is None else f", lowest {lowest:.4f} J/m^2"
        if self._first is None or trials == 1:
            self._first = now, share
            text += ", resuming an earlier run" * (trials > 1)
        elif share > self._first[1] + 0.03:
            left = round((now - self._first[0]) * (1 - share) / (share - self._first[1]))
            text += f", about {left // 60} min {left % 60} s left"
        self.say(text)

    def warn(self, text: str) -> None:
        if text not in self.told:
            self.told.append(text)
            super().warn(text)


@takes_job
def relax(
    job: "Job",
    output: Annotated[
        Path | None, option("DIR", "Write the files here, and resume from here.", "-o", "--output")
    ] = None,
    potential: PotentialFlag = None,
    pair_style: StyleFlag = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
    effort: EffortFlag = None,
    calculator: CalculatorFlag = None,
    calculator_option: CalculatorOptionFlag = None,
    chemical_potential: Annotated[
        list[str] | None, _search("ELEMENT=EV", "Lets a compound lose stoichiometry.")
    ] = None,
    seed: Annotated[int | None, _search("N", "Another one gives another search.")] = None,
    work: WorkFlag = None,
    max_cells: Annotated[int | None, _search("N", "The most copies of the job's cell in a supercell.")] = None,
    melting_point: Annotated[float | None, _search("K", "Sets the temperatures of the anneals.")] = None,
    no_network_seeds: Annotated[bool, _search("", "Start only at random.", "--no-network-seeds")] = False,
    timeout: Annotated[float | None, _search("S", "Drop a trial that takes longer.")] = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    thickness: Annotated[float | None, _atoms("A", "The least of each crystal in the answer.")] = None,
    cell_strain: Annotated[float | None, _atoms("X", "The strain allowed for periodicity: atoms.max_strain.")] = None,
    max_atoms: Annotated[int | None, _atoms("N", "The budget.")] = None,
    cell_number: Annotated[int | None, _atoms("N", "Take this cell of gfbe build --list.")] = None,
    repeat: Annotated[tuple[int, int] | None, _atoms("N N", "Copies of the cell that every trial has.")] = None,
) -> None:
    """Search for the lowest atomic structure of an interface."""
    from interface_gfbe.report.tables.relax import relax_tables
    from interface_gfbe.workflow.relax import relax

    if output is None:
        raise InputError("Name a folder for the files with -o DIR.")
    flags = {"seed": seed, "thickness": thickness, "max_strain": cell_strain, "max_atoms": max_atoms}
    flags_more = {"cell_number": cell_number, "repeat": repeat}
    keys = {f"atoms.{name}": value for name, value in (*flags.items(), *flags_more.items()) if value is not None}
    prices: Any = pairs_of(chemical_potential, "--chemical-potential needs ELEMENT=EV, as in Al=-3.5")
    try:
        with closing(SearchProgress()) as progress:
            found = relax(
                job.with_keys(**keys),
                **engine_keys(job, potential, pair_style, calculator, calculator_option),
                effort=effort or "normal",
                work=work,
                max_cells=max_cells,
                melting_point=melting_point,
                chemical_potentials=prices,
                network_seeds=not no_network_seeds,
                timeout=timeout,
                output=output,
                force=force,
                workers=workers,
                scheduler=scheduler,
                progress=progress.searched,
                tell=progress.warn,
            )
    except KeyboardInterrupt:
        tell("Stopped. Finished trials are kept: the same command resumes.")
        raise typer.Exit(INTERRUPTED) from None
    print(json.dumps(found.as_dict(with_atoms=False)) if as_json else relax_tables(found, warnings=False).as_text())
    warn(text for text in found.warnings if text not in progress.told)
    tell(f"Wrote the files of a build for the relaxed atoms, relax.json and trials.png in {output}")
