"""The stacked solver gives what the single one gives, or stands aside."""

import numpy as np
import pytest

from interface_gfbe import list_modes, solve
from interface_gfbe.solver.least_cost import least_cost
from interface_gfbe.solver.least_cost_batch import ModeProblem, settled, stacked_optima
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.selection import elementary


def test_stacked_answers_are_those_of_the_single_solver():
    rng = np.random.default_rng(0)
    jobs = [("Ni", "Ni", "twin"), ("Ti-beta", "Ti-alpha", "Burgers"), ("Cu", "Nb", "KS")]
    listed = [list_modes(minus, plus, relationship=name).modes.vectors for minus, plus, name in jobs]
    problems = [ModeProblem.from_modes(vectors[elementary(vectors)], LineCost(0.8)) for vectors in listed] * 30
    contents = 0.03 * rng.normal(size=(90, 4, 2)) @ rng.normal(size=(90, 2, 3))
    optima = stacked_optima(problems, contents)
    assert sum(eta is not None for eta in optima) > 60
    for problem, content, eta in zip(problems, contents, optima, strict=True):
        single = least_cost(problem.vectors, problem.weights, content)
        assert np.array_equal(settled(problem, content, eta).any(axis=1), single.any(axis=1))
        assert settled(problem, content, eta) == pytest.approx(single, abs=1e-6 * np.abs(single).max())


def test_ties_and_no_content_are_left_to_the_single_solver():
    # The diagonal mode costs just what the two that sum to it cost.
    vectors = np.vstack([np.eye(4), [[1, 1, 0, 0]], [[1, -1, 0, 0]]])
    problem = ModeProblem.from_modes(vectors, LineCost(0.8))
    content = np.outer([0.02, 0.01, 0, 0], [1, 0, 0])
    assert stacked_optima([problem] * 2, np.array([content, 0 * content])) == [None, None]
    assert problem.vectors.T @ settled(problem, content, None) == pytest.approx(content)


def test_modes_that_fall_short_give_no_answer():
    result = solve("Ni", "Ni", relationship="twin", tilt=1)
    flat = result.modes.vectors[result.modes.vectors[:, 2] == 0]
    assert settled(ModeProblem.from_modes(flat, LineCost(0.8)), result.best.natural.content, None) is None
