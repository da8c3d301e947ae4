"""Pictures of a result or a sweep, as matplotlib figures and as PNG, SVG or PDF files."""

import difflib
from collections.abc import Sequence
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

from interface_gfbe._files import staged
from interface_gfbe.errors import InputError
from interface_gfbe.report.figures.view import View
from interface_gfbe.results.relaxation import Relaxation
from interface_gfbe.results.result import Result
from interface_gfbe.results.slip import Slip
from interface_gfbe.results.sweep_table import Sweep
from interface_gfbe.results.tem_view import TemView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
DEFAULT_DPI, MIN_DPI, MAX_DPI = 200, 30, 1200

# Each is a module of report.figures, with a function ``draw``.
KINDS = ("network", "split", "section", "overview", "relief", "stress", "dichromatic", "modes", "solutions", "sweep")
_NEED_NO_NETWORK = ("dichromatic", "modes")


def kind_name(typed: str) -> str:
    """The kind of picture that a user means."""
    name = str(typed).strip().casefold()
    if name in KINDS:
        return name
    if name.rpartition(".")[2] in FORMATS:
        raise InputError(f"{typed} is no kind of picture. Give a file's name as path= in Python, or after -o.")
    near = difflib.get_close_matches(name, KINDS, n=1)
    guess = f" Did you mean {near[0]}?" if near else ""
    raise InputError(f"There is no picture of the kind {typed!r}.{guess} The kinds are {', '.join(KINDS)}.")


def format_of(path: Path) -> str:
    """The format that a file's name asks for."""
    if (suffix := path.suffix.casefold()[1:]) not in FORMATS:
        raise InputError(f"Cannot save a picture as {path.name}. Use a name that ends in .png, .svg or .pdf.")
    return suffix


def kinds_of(subject: Result | Sweep) -> tuple[str, ...]:
    """The pictures that have something to show."""
    if isinstance(subject, Sweep):
        return ("sweep",)
    if not subject.networks:
        return _NEED_NO_NETWORK
    stressed = subject.core_radius is not None and subject.best.Q > 0
    return (
        ("network", "section", "relief")
        + ("split",) * (subject.split() is not None)
        + ("stress",) * stressed
        + ("solutions",) * (subject.solution_set is not None)
        + _NEED_NO_NETWORK
    )


def plot(
    subject: Result | Sweep | TemView | Relaxation | Slip,
    kind: str | None = None,
    path: str | Path | None = None,
    *,
    number: int = 0,
    window: Sequence[float] | None = None,
    offsets: Sequence[float] | None = None,
    across: int | None = None,
    component: str | None = None,
    dpi: float | None = None,
) -> "Figure":
    """Draw a result, and save the picture if a path is given.

    Args:
        subject: What ``solve``, ``sweep``, ``relax``, ``gamma_surface``, ``slip_field`` or ``tem_view`` returned.
        kind: "network" (the default), "split", "section", "overview", "relief", "stress", "dichromatic", "modes" or
            "solutions". Without a solution, a picture that needs a network gives the reason instead.
        path: Ends in .png, .svg or .pdf. The same subject always gives the same bytes.
        number: Draws ``subject.networks[number]``.
        window: The part of the interface to show, as (width, height) or (x0, y0, x1, y1) in angstrom.
        offsets: Each array's shift, as a share of its spacing.
        across: The array that a section cuts at right angles, by its number in the tables, from 1.
        component: Of the stress: "von-mises" (the default), "pressure", or two of x, y and z, as in "xz".
        dpi: The dots per inch of a PNG.

    Returns:
        A matplotlib ``Figure``. pyplot is not involved.

    >>> from interface_gfbe import solve
    >>> figure = plot(solve("Au", "Pd", relationship="cube-on-cube"), "section")
    """
    if not isinstance(subject, Result | Sweep | TemView | Relaxation | Slip):
        raise InputError("plot takes what solve, sweep, relax, slip_field or tem_view returned. Solve the job first.")
    only = "sweep" if isinstance(subject, Sweep) else "tem" if isinstance(subject, TemView) else None
    only = "trials" if isinstance(subject, Relaxation) else "slip" if isinstance(subject, Slip) else only
    kind = only or "network" if kind is None else kind_name(kind)
    if kind != only and (only or kind == "sweep"):
        raise InputError('A sweep has one picture, of the kind "sweep", and a result has the others. Leave it out.')
    suffix = None if path is None else format_of(Path(path))
    if dpi is not None and not (isinstance(dpi, Real) and MIN_DPI <= dpi <= MAX_DPI):
        raise InputError(f"dpi = {dpi!r} will not do. Give a number from {MIN_DPI} to {MAX_DPI}.")
    from interface_gfbe.report.figures import style

    draw = import_module(f"interface_gfbe.report.figures.{kind}").draw
    with style.house_style():
        if not isinstance(subject, Result):
            figure = draw(subject)
        elif not isinstance(number, Integral) or not 0 <= number < max(len(subject.networks), 1):
            raise InputError(f"There is no network {number!r}. Give 0 to {max(len(subject.networks) - 1, 0)}.")
        elif subject.networks or kind in _NEED_NO_NETWORK:
            figure = draw(View(subject, number, window, offsets, across, component))
        else:
            figure = style.notice("No network to draw", subject.reason or "Only the modes were listed: call solve.")
    if path is not None and suffix is not None:
        content = style.rendered(figure, suffix, dpi or DEFAULT_DPI)
        with staged(Path(path).parent) as scratch:
            (scratch / Path(path).name).write_bytes(content)
    return figure
