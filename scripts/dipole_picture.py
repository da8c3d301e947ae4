"""The picture of a dipole in docs/motion.md."""

from matplotlib.figure import Figure

from interface_gfbe import build

# Angstrom of each crystal that are shown.
SHOWN_DEPTH = 14


def dipole_picture() -> Figure:
    """Return the atoms of a dipole on a twin of magnesium, seen along its lines."""
    built = build("Mg", "Mg", relationship="twin", terrace="10-12", dipole=1, dipole_width=50, repeat=1)
    assert built.dipole is not None
    level = built.atoms.interfaces[0, 2]
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.add_subplot()
    for grain, (name, colour) in enumerate((("minus", "#3b75af"), ("plus", "#ef8636"))):
        positions = built.atoms.positions[built.atoms.grain == grain]
        axes.scatter(positions[:, 1], positions[:, 2] - level, s=22, color=colour, label=name)
    for points, label in zip(built.dipole.lines, ("b, h", "−b, −h"), strict=True):
        place = (points[0, 1], points[0, 2] - level)
        axes.scatter(*place, s=500, facecolors="none", edgecolors="black")
        style = {"facecolor": "white", "edgecolor": "none"}
        axes.annotate(label, place, xytext=(0, 20), textcoords="offset points", ha="center", bbox=style)
    axes.set(xlim=(0, built.dipole.period), ylim=(-SHOWN_DEPTH, SHOWN_DEPTH + built.dipole.step_height))
    axes.set(xlabel="y (Å)", ylabel="Height over the flat terrace (Å)", aspect="equal")
    axes.legend(loc="lower right", ncols=2, framealpha=1)
    return figure
