"""Our numbers beside the paper's, as Markdown tables."""

from collections.abc import Iterable, Sequence

import numpy as np

from interface_gfbe.crystal.indices import format_plane, nearest_plane
from interface_gfbe.job.examples import example_job
from interface_gfbe.reference.modes import Mode
from interface_gfbe.report.tables.phrases import joined_numbers, ratio
from interface_gfbe.report.tables.table import number
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.solve import solve
from paper import cases

# In lattice parameters. A smaller component of a mode would print as 0.0000, and is printed as 0.
NEGLIGIBLE_COMPONENT = 5e-5
# In lattice parameters. Our mode is the paper's if no component differs by more.
SAME_MODE_TOLERANCE = 1e-9
# The nearest mode to a printed one is chosen by b first, then by |h|, and last by the sign of h.
BURGERS_WEIGHT = 100
STEP_SIGN_WEIGHT = 1e-3

_OPTIMUM_HEADER = ["Criterion", "Turn (deg)", "Inclination (deg)", "Plane of β", "Degrees off", "Spacings (Å)", "Q"]


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] * len(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _mode_text(vector: np.ndarray) -> str:
    return ", ".join(number(value, 4) if abs(value) > NEGLIGIBLE_COMPONENT else "0" for value in vector)


def _nearest_mode(vectors: np.ndarray, printed: np.ndarray) -> int:
    """Return the index of the row (b, h) that is nearest to a printed mode."""
    burgers_miss = np.abs(vectors[:, :3] - printed[:3]).max(axis=1).round(6)
    step_miss = np.abs(np.abs(vectors[:, 3]) - abs(printed[3]))
    signed_step_miss = np.abs(vectors[:, 3] - printed[3])
    return int(np.argmin(BURGERS_WEIGHT * burgers_miss + step_miss + STEP_SIGN_WEIGHT * signed_step_miss))


def _uses_mode(result: Result, mode: Mode) -> bool:
    """Return whether a result's solution set, or else its best network, has this mode with either sign."""
    in_use = result.solution_set.modes if result.solution_set else [array.mode for array in result.best.arrays]
    return any(np.allclose(mode.vector, used.vector) or np.allclose(mode.vector, -used.vector) for used in in_use)


def _mode_rows(case: str, printed: cases.PrintedCase) -> list[list[str]]:
    """Return the rows of one case of Table I."""
    result = cases.solved(printed.example)
    minus, plus = result.reference.sides
    listed = [signed for mode in result.modes for signed in (mode, -mode)]
    # The paper measures in the lattice parameter that minus has in the reference state. A step lies along e3.
    to_paper_units = np.diag(minus.stretch)[[0, 1, 2, 2]] / minus.crystal.parameters[0]
    vectors = np.array([mode.vector for mode in listed]) * to_paper_units

    rows = []
    for rank, theirs in enumerate(np.array(printed.modes), 1):
        nearest = _nearest_mode(vectors, theirs)
        mode = listed[nearest]
        if not _uses_mode(result, mode):
            raise ArithmeticError(f"the example {printed.example} does not use the paper's mode {rank}")
        ours = vectors[nearest]
        translations = f"`{minus.label(mode.t_minus)}`, `{plus.label(mode.t_plus)}`"
        is_same = np.allclose(ours, theirs, rtol=0, atol=SAME_MODE_TOLERANCE)
        rows.append(
            [case, str(rank), _mode_text(theirs), _mode_text(ours), translations, "yes" if is_same else "**no**"]
        )
    return rows


def modes() -> str:
    """Return Table I. Each printed mode stands beside the nearest of all listed modes that have its b."""
    rows = []
    for case, printed in cases.PRINTED_CASES.items():
        rows += _mode_rows(case, printed)
    return markdown(["Case", "Mode", "Paper: b1, b2, b3, h", "Ours", "t-, t+", "Same"], rows)


def _habit_plane_rows(alloy: str, printed: cases.PrintedHabitPlane) -> list[list[str]]:
    """Return the rows of one alloy of Table II: for each quantity, our value and the paper's by each theory."""
    result = cases.solved(printed.example)
    best = result.best
    equation = {
        "misorientation": best.misorientation,
        "inclination": best.inclination,
        "spacing": best.arrays[0].spacing,
    }
    our_theories = (equation, result.comparisons["ptmc"][0], result.comparisons["topological"])

    rows = []
    for quantity, unit, digits in (("misorientation", "deg", 4), ("inclination", "deg", 3), ("spacing", "nm", 3)):
        *their_values, measured = getattr(printed, quantity)
        row = [alloy, f"{quantity} ({unit})"]
        for theory, theirs in zip(our_theories, their_values, strict=True):
            ours = theory[quantity]
            if ours is not None and unit == "nm":
                ours /= cases.ANGSTROM_PER_NM
            row += [number(ours, digits), number(theirs, digits)]
        row.append(f"{measured[0]} ± {measured[1]}" if measured else "-")
        rows.append(row)
    return rows


def habit_planes() -> str:
    """Return Table II."""
    rows = []
    for alloy, printed in cases.PRINTED_HABIT_PLANES.items():
        rows += _habit_plane_rows(alloy, printed)
    header = ["Alloy", "Quantity", "Equation", "paper", "PTMC", "paper", "Topological", "paper", "Measured"]
    return markdown(header, rows)


def _spacing_row(name: str, network: Network, *, closed_form: float | None, measured: float | None) -> list[str]:
    first = network.arrays[0]
    return [
        name,
        number(network.misorientation, 1),
        str(len(network.arrays)),
        number(first.character, 1),
        f"{network.Q:.2e}",
        number(first.spacing, 2),
        number(closed_form, 2),
        number(measured, 0),
    ]


def spacings() -> str:
    """Return cases (i) and (ii), beside the supplement's closed forms."""
    twin = cases.solved("twin")
    twin_form = float(cases.twin_spacing(twin.job.minus.parameters[0], twin.best.misorientation))
    rows = [_spacing_row("Ni twin", twin.best, closed_form=twin_form, measured=None)]

    twists_by_example = {"au-pd-1-1": (0, 2.2, 4.5), "au-pd-9-10": (0, 0.5), "au-pd-29-32": (0,)}
    for example, twists in twists_by_example.items():
        for twist in twists:
            result = solve(example_job(example), twist=twist)
            sigma = result.reference.sigma
            closed_form = None if example == "au-pd-29-32" else cases.au_pd_spacing(result.job, sigma, twist)
            measured = cases.MEASURED_AU_PD.get(twist)
            rows.append(_spacing_row(f"Au/Pd {ratio(sigma)}", result.best, closed_form=closed_form, measured=measured))
    header = ["Interface", "Turn (deg)", "Arrays", "Character (deg)", "Q", "Spacing (Å)", "Closed form", "Measured"]
    return markdown(header, rows)


def _optimum_row(criterion: str, network: Network) -> list[str]:
    crystal = network.reference.minus.crystal
    nearest, angle = nearest_plane(network.plane_minus, crystal, max_index=4)
    return [
        criterion,
        number(network.misorientation),
        number(network.inclination, 2),
        f"({joined_numbers(network.plane_minus, separator=' ')})",
        f"{angle:.1f} from {format_plane(nearest, crystal)}",
        joined_numbers([array.spacing for array in network.arrays], 1),
        f"{network.Q:.5f}",
    ]


def broad_face() -> str:
    """Return the optima of Figure 3d and e, by each form of the step equation."""
    forms = {"exact": cases.solved("broad-face"), "published": cases.broad_face_as_published()}
    rows = []
    for form, result in forms.items():
        for criterion in ("min-rotation", "min-Q", "max-spacing-2"):
            rows.append([form, *_optimum_row(criterion, result.solution_set.optima[criterion])])
    with_printed_sign = cases.broad_face_as_published(printed_sign=True)
    rows.append(["published, printed sign", *_optimum_row("min-rotation", with_printed_sign.best)])
    return markdown(["Form", *_OPTIMUM_HEADER], rows)


def side_face() -> str:
    """Return the optima of Figure 3g."""
    optima = cases.solved("side-face").solution_set.optima
    rows = [_optimum_row(criterion, optima[criterion]) for criterion in ("min-rotation", "min-Q")]
    return markdown(_OPTIMUM_HEADER, rows)


# Each table's heading, what must be said with it, and its function.
TABLES = (
    ("Table I: modes", "Lengths are over the lattice parameter of minus in the reference state.", modes),
    ("Spacings of the twin and of Au/Pd", "Turns are from the coincidence.", spacings),
    ("Table II: habit planes", cases.FITTED, habit_planes),
    ("Figure 3d, e: broad face", cases.UNSOURCED, broad_face),
    ("Figure 3g: side face", cases.UNSOURCED, side_face),
)
