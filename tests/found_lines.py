"""Measurements to show: of a twin that holds a dipole, and made-up ones with networks, partials and many facets."""

from dataclasses import replace
from functools import cache

import numpy as np
from moving_twins import frame_of, moved_twin, with_dipole

from interface_gfbe import Measurement, measure
from interface_gfbe.atoms.analysis.findings import MeasuredLine, MeasuredPartial

BOUNDARY_LAYER = 8
# The boundary is one layer higher between these two x, in the first frame.
LEFT = 25.0
RIGHT = 55.0


def dipole_frame(seed=0, spread=0.0):
    """Return a twin whose boundary has been raised by one layer between LEFT and RIGHT, each moved out by a spread."""
    cell, positions = moved_twin(BOUNDARY_LAYER, 0, 18, repeats=(20, 5))
    moved = with_dipole(cell, positions, BOUNDARY_LAYER, LEFT - spread, RIGHT + spread)
    return frame_of(cell, moved, seed, noise=0.02)


@cache
def dipole():
    return measure(dipole_frame())


@cache
def spreading_dipole():
    return measure([dipole_frame(step, spread=4.0 * step) for step in range(3)], workers=1)


def line_through(points, b, h, label, **keys):
    points = np.array(points, float)
    length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    keys = {"character": 90.0, "shape": "open", **keys}
    return MeasuredLine(np.array(b, float), h, points, label, "[000]", label, length, **keys)


def network():
    """Return a ribbon of interface with a loop, a split line, a pure step and a node, and none of its atoms."""
    frame = dipole().frames[0]
    angles = np.linspace(0, 2 * np.pi, 25)
    circle = np.c_[25 + 14 * np.cos(angles), 30 + 14 * np.sin(angles), np.full(25, 20)]
    split = np.linspace([65, 30, 20], [65, 58, 20], 9)
    partials = tuple(MeasuredPartial(np.ones(3), "1/6[11-2]", split + [side, 0, 0]) for side in (-3, 3))
    lines = (
        line_through(circle, [1.5, 0, 0], 2.1, "1/6[2-11]", shape="loop"),
        line_through(split, [0, 2, 1.5], None, "1/2[011]", nodes=(0, None), partials=partials),
        line_through(np.linspace([50, 2, 20], split[0], 9), [0, 0, 0], -6.2, "[000]", character=None, nodes=(None, 0)),
        line_through(np.linspace([98, 10, 20], split[0], 9), [0, 2, 1.5], 6.2, "1/2[011]", nodes=(None, 0)),
    )
    interface = replace(frame.interfaces[0], lines=lines, nodes=split[:1], area=5400.0, centre=np.array([45, 30, 20.0]))
    box = {"cell": np.diag([90.0, 60, 40]), "periodic": (True, False, False)}
    return Measurement((replace(frame, interfaces=(interface,), **box),), source="made.dump")


def many_facets(count=300):
    """Return a frame of random facets, largest first. Every seventh has a loop, and some others are coherent."""
    random = np.random.default_rng(0)
    frame = network().frames[0]
    (model,) = frame.interfaces
    interfaces = []
    for index in range(count):
        normal = random.normal(size=3)
        normal /= np.linalg.norm(normal)
        centre = random.uniform(0, 200, 3)
        axes = np.linalg.svd(normal[None])[2][1:]
        loop = replace(model.lines[0], points=centre + (model.lines[0].points[:, :2] - [25, 30]) @ axes / 2)
        verdict = "lines" if index % 7 == 0 else "no lines" if index % 5 == 0 else "cannot tell"
        facet = replace(model, normal=normal, centre=centre, area=1000.0 - index, nodes=np.zeros((0, 3)), name="")
        facet = replace(facet, disorientation=random.uniform(2, 62), energy=random.uniform(0.2, 1), verdict=verdict)
        reason = "It is a general interface." if verdict == "cannot tell" else ""
        interfaces.append(replace(facet, lines=(loop,) if verdict == "lines" else (), reason=reason))
    return Measurement((replace(frame, interfaces=tuple(interfaces), cell=200 * np.eye(3), periodic=(True,) * 3),))
