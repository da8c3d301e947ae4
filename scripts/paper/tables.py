"""Our numbers beside the paper's, as Markdown tables."""

from collections.abc import Iterable, Sequence

import numpy as np

from interface_gfbe.crystal.indices import format_plane, nearest_plane
from interface_gfbe.job.examples import example_job
from interface_gfbe.report.tables.table import number
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.solve import solve
from paper import cases


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows))


def _four(vector: np.ndarray) -> str:
    return ", ".join(number(value, 4) if abs(value) > 5e-5 else "0" for value in vector)


def modes() -> str:
    """Table I. Each printed mode stands beside the nearest of all listed modes that have its b."""
    rows = []
    for case, (name, printed) in cases.PRINTED_MODES.items():
        result = cases.solved(name)
        minus, plus = result.reference.sides
        listed = [one for mode in result.modes for one in (mode, -mode)]
        # The paper measures in the lattice parameter that minus has in the reference state.
        scale = np.diag(minus.stretch)[[0, 1, 2, 2]] / minus.crystal.parameters[0]
        ours = np.array([mode.vector for mode in listed]) * scale
        in_use = [array.mode for array in result.best.arrays] if not result.solution_set else result.solution_set.modes
        for m, theirs in enumerate(np.array(printed), 1):
            misses = np.abs(ours[:, :3] - theirs[:3]).max(axis=1).round(6) * 100 + np.abs(
                np.abs(ours[:, 3]) - abs(theirs[3])
            )
            i = int(np.argmin(misses + 1e-3 * np.abs(ours[:, 3] - theirs[3])))
            if not any(np.allclose(listed[i].vector, sign * mode.vector) for mode in in_use for sign in (1, -1)):
                raise ArithmeticError(f"the example {name} does not use the paper's mode {m}")
            translations = f"`{minus.label(listed[i].t_minus)}`, `{plus.label(listed[i].t_plus)}`"
            same = np.allclose(ours[i], theirs, rtol=0, atol=1e-9)
            rows.append([case, str(m), _four(theirs), _four(ours[i]), translations, "yes" if same else "**no**"])
    return markdown(["Case", "Mode", "Paper: b1, b2, b3, h", "Ours", "t-, t+", "Same"], rows)


def habit_planes() -> str:
    """Table II."""
    rows = []
    for alloy, (name, printed) in cases.PRINTED_HABIT.items():
        result = cases.solved(name)
        best, compared = result.best, result.comparisons
        equation = {"misorientation": best.misorientation, "inclination": best.inclination}
        theories = equation | {"spacing": best.arrays[0].spacing}, compared["ptmc"][0], compared["topological"]
        quantities = ("misorientation", "deg", 4), ("inclination", "deg", 3), ("spacing", "nm", 3)
        for (key, unit, digits), (*theirs, measured) in zip(quantities, printed, strict=True):
            ours = [theory[key] and theory[key] / (10 if unit == "nm" else 1) for theory in theories]
            cells = [number(value, digits) for pair in zip(ours, theirs, strict=True) for value in pair]
            rows.append([alloy, f"{key} ({unit})", *cells, "{} ± {}".format(*measured) if measured else "-"])
    header = ["Alloy", "Quantity", "Equation", "paper", "PTMC", "paper", "Topological", "paper", "Measured"]
    return markdown(header, rows)


def spacings() -> str:
    """Cases (i) and (ii), beside the supplement's closed forms."""
    twin, rows = cases.solved("twin"), []
    form = float(cases.twin_spacing(twin.job.minus.parameters[0], twin.best.misorientation))
    networks: list[tuple[str, Network, float | None, int | None]] = [("Ni twin", twin.best, form, None)]
    for name, twists in (("1-1", (0, 2.2, 4.5)), ("9-10", (0, 0.5)), ("29-32", (0,))):
        for twist in twists:
            result = solve(example_job(f"au-pd-{name}"), twist=twist)
            sigma = result.reference.sigma
            closed = None if name == "29-32" else cases.au_pd_spacing(result.job, sigma, twist)
            measured = dict(cases.MEASURED_AU_PD).get(twist)
            networks.append(("Au/Pd {}:{}".format(*sigma), result.best, closed, measured))
    for name, network, closed, measured in networks:
        first = network.arrays[0]
        ours = [number(network.misorientation, 1), str(len(network.arrays)), number(first.character, 1)]
        rows.append([name, *ours, f"{network.Q:.2e}", number(first.spacing, 2), number(closed, 2), number(measured, 0)])
    header = ["Interface", "Turn (deg)", "Arrays", "Character (deg)", "Q", "Spacing (Å)", "Closed form", "Measured"]
    return markdown(header, rows)


def _optimum(name: str, network: Network) -> list[str]:
    crystal = network.reference.minus.crystal
    nearest, angle = nearest_plane(network.plane_minus, crystal, max_index=4)
    return [
        name,
        number(network.misorientation),
        number(network.inclination, 2),
        "(" + " ".join(number(index) for index in network.plane_minus) + ")",
        f"{angle:.1f} from {format_plane(nearest, crystal)}",
        ", ".join(number(array.spacing, 1) for array in network.arrays),
        f"{network.Q:.5f}",
    ]


_OPTIMUM = ["Criterion", "Turn (deg)", "Inclination (deg)", "Plane of β", "Degrees off", "Spacings (Å)", "Q"]


def broad_face() -> str:
    """The optima of Figure 3d and e."""
    criteria = ("min-rotation", "min-Q", "max-spacing-2")
    forms = {"exact": cases.solved("broad-face"), "published": cases.broad_face_as_published()}
    rows = [[form, *_optimum(name, one.solution_set.optima[name])] for form, one in forms.items() for name in criteria]
    rows.append(
        ["published, printed sign", *_optimum(criteria[0], cases.broad_face_as_published(printed_sign=True).best)]
    )
    return markdown(["Form", *_OPTIMUM], rows)


def side_face() -> str:
    """The optima of Figure 3g."""
    optima = cases.solved("side-face").solution_set.optima
    return markdown(_OPTIMUM, [_optimum(name, optima[name]) for name in ("min-rotation", "min-Q")])


# Each table's heading, what must be said with it, and its function.
TABLES = (
    ("Table I: modes", "Lengths are over the lattice parameter of minus in the reference state.", modes),
    ("Spacings of the twin and of Au/Pd", "Turns are from the coincidence.", spacings),
    ("Table II: habit planes", cases.FITTED, habit_planes),
    ("Figure 3d, e: broad face", cases.UNSOURCED, broad_face),
    ("Figure 3g: side face", cases.UNSOURCED, side_face),
)
