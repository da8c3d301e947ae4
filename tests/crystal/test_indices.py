"""Miller indices: spellings, four-index notation, and round trips."""

import itertools
import random

import numpy as np
import pytest

from interface_gfbe.crystal.indices import (
    format_direction,
    format_plane,
    format_vector,
    nearest_direction,
    nearest_plane,
    parse_direction,
    parse_plane,
    split_indices,
)
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.errors import InputError

CUBIC = load_crystal("Cu")
HEXAGONAL = load_crystal("Mg")

SPELLINGS = {
    (1, -1, 0): [
        "1-10", "1 -1 0", "[1,-1,0]", "(1, -1, 0)", " <1-10> ", "{1 -1 0}", "1\u221210", "1\u201310", "[11\u03050]",
        "1 1\u0304 0", "1 1\u00af 0", "1 \u00af1 0", r"$[1\bar{1}0]$", r"\langle 1\overline 10\rangle", "1;-1;0",
        "1\u00a0-1\t0", "［１－１０］", "'1-10'", "1 - 1 0", "+1-10", "1.0 -1.0 0.0", [1, -1, 0], ("1", "-1", "0"),
        np.array([1.0, -1, 0]), "\u27e81-10\u27e9",
    ],
    (0.5, 0.5, 0): [
        "1/2[110]", "a/2[110]", "a/2 [1 1 0]", "(a/2)<110>", "½[110]", "a[110]/2", "1/2 a[110]", "0.5*[110]",
        "a0/2[110]", "a₀/2[110]", "1/2 1/2 0", "[½ ½ 0]", "[½½0]", r"\frac{1}{2}[110]", "-1/2[-1-10]", ["1/2", 0.5, 0],
    ],
    (1, 1, -2, 0): ["(1 1 -2 0)", "11-20", "[112\u03050]"],
    (-15, 28, 0): ["-15 28 0", "[1\u03055\u0305 28 0]", r"[\overline{15}\,28\,0]"],
    (1, 1, 1): [111],
}  # fmt: skip


@pytest.mark.parametrize(("value", "numbers"), [(v, n) for n, values in SPELLINGS.items() for v in values])
def test_spellings(value, numbers):
    assert split_indices(value) == numbers


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1 10", "ambiguous.*spaces"),
        ("1 1-2 0", "ambiguous.*spaces"),
        ("-15280", "ambiguous.*spaces"),
        ("1\u00af10", "ambiguous.*spaces"),
        ("01 -1 0", "ambiguous.*spaces"),
        ("[11\u0305 1 0]", "ambiguous.*spaces"),
        ("0,5 0,5 0", "ambiguous.*spaces"),
        ("1½[110]", "outside the brackets"),
        ("1110", "hexagonal axes.*spaces"),
        ("11", "wrong number"),
        ([1, 2, 3, 4, 5], "wrong number"),
        ("000", "all zero"),
        ("0[110]", "all zero"),
        ("[110)", "do not match"),
        ("[110]R", "outside the brackets"),
        ("1/0[110]", "finite"),
        ("nan 1 0", "finite"),
        ([1, float("inf"), 0], "finite"),
        ([10**400, 1, 0], "limit"),
        ("1 1 2000000", "limit"),
        ([True, 0, 0], "not all numbers"),
        ([[1, 1, 0]], "not all numbers"),
        (None, "text in quotes"),
        (1, "text in quotes"),
        ("", "Cannot read"),
    ],
)
def test_refusals(value, message):
    with pytest.raises(InputError, match=message):
        parse_direction(value, CUBIC)


def test_four_indices_are_sums_over_three_basal_axes():
    a1, a2, c = HEXAGONAL.cell
    axes = np.array([a1, a2, -a1 - a2, c])
    for u, v, w in itertools.product(range(-2, 3), range(-2, 3), (1, 3)):
        four = [u, v, -u - v, w]
        np.testing.assert_allclose(parse_direction(four, HEXAGONAL) @ HEXAGONAL.cell, four @ axes, atol=1e-12)
        np.testing.assert_allclose(axes @ (parse_plane(four, HEXAGONAL) @ HEXAGONAL.reciprocal), four, atol=1e-12)
    assert parse_direction("1/3[-1-120]", HEXAGONAL).tolist() == [-1, -1, 0]
    assert parse_direction("[0000]", HEXAGONAL, allow_zero=True).tolist() == [0, 0, 0]
    assert parse_direction("0.333 0.333 -0.667 0", HEXAGONAL) == pytest.approx([1, 1, 0], abs=1e-9)
    with pytest.raises(InputError, match="sum to zero.*third is -2"):
        parse_plane("(1120)", HEXAGONAL)


def test_four_indices_with_a_space_missing_are_not_taken_for_three():
    with pytest.raises(InputError, match="ambiguous.*1 0 -1 2"):
        parse_plane("(10 -1 2)", HEXAGONAL)
    assert parse_plane("10, -1, 2", HEXAGONAL).tolist() == parse_plane("10 -1 2", CUBIC).tolist() == [10, -1, 2]


def test_the_wrong_brackets_matter_only_where_normal_and_direction_differ():
    assert parse_direction("(112)", CUBIC).tolist() == [1, 1, 2]
    assert parse_direction("(1 1 -2 0)", HEXAGONAL).tolist() == [3, 3, 0]
    assert parse_plane("[1, 0, -1, 2]", HEXAGONAL).tolist() == [1, 0, 2]
    with pytest.raises(InputError, match="brackets of a plane"):
        parse_direction("(10-12)", HEXAGONAL)


def test_how_indices_are_written():
    assert format_vector(np.array([1, 1, -2]) / 6 + 1e-13, CUBIC) == "1/6[11-2]"
    assert format_vector(np.array([-15, 28, 0]) / 1009, CUBIC) == "1/1009[-15 28 0]"
    assert [format_vector(v, CUBIC) for v in ([0, 0, 1e-15], [2, 2, 0], [2 / 3] * 3)] == ["[000]", "[220]", "2/3[111]"]
    assert [format_vector(v, HEXAGONAL) for v in ([-1, -1, 0], [1, 1, 1])] == ["1/3[-1-120]", "1/3[11-23]"]
    assert format_vector([2**0.5, 0, 1], CUBIC) == "[1.4142 0 1.0000]"
    assert format_direction(np.array([2, -2, 4]) * np.pi, CUBIC) == "[1-12]"
    assert format_plane([0.5, 0, 1], HEXAGONAL) == "(10-12)"
    assert format_plane([1, 1, 2**0.5], CUBIC) == "(0.5000 0.5000 0.7071)"


@pytest.mark.parametrize("crystal", [CUBIC, HEXAGONAL])
def test_what_is_written_reads_back(crystal):
    rng = np.random.default_rng(3)
    for _ in range(300):
        size = rng.choice([3, 12, 500])
        exact = (rng.integers(-size, size, 3) + [0, 0, size + 1]) / rng.integers(1, 7 * size)
        assert "." not in format_vector(exact, crystal)
        for vector, error in ((exact, 1e-12), (rng.normal(size=3) * 10 ** rng.uniform(-4, 2), 2e-3)):
            back = parse_direction(format_vector(vector, crystal), crystal)
            assert np.linalg.norm(back - vector) <= error * np.linalg.norm(vector)
            for write, parse in ((format_direction, parse_direction), (format_plane, parse_plane)):
                back = parse(write(vector, crystal), crystal)
                assert np.linalg.norm(back / np.linalg.norm(back) - vector / np.linalg.norm(vector)) <= error


def test_nearest_indices():
    plane, angle = nearest_plane([0.5216, -0.5216, 0.67519], CUBIC, max_index=4)
    assert plane.tolist() == [3, -3, 4]
    assert angle == pytest.approx(np.degrees(np.arctan(4 / 18**0.5) - np.arctan(0.67519 / 0.5216 / 2**0.5)))
    direction, angle = nearest_direction([-2, 0, -4], HEXAGONAL)
    assert direction.tolist() == [-1, 0, -2] and angle < 1e-12
    assert nearest_plane([10, 0, 1], HEXAGONAL, max_index=1)[1] == pytest.approx(
        np.degrees(np.arctan(3.2093 * 3**0.5 / 2 / 5.2103 / 10))
    )


def test_random_text_raises_only_input_errors():
    rng = random.Random(4)
    pieces = [
        *"0011223---   ,./[]()<>{}ae+*\\",
        "\u0305",
        "\u00af",
        "½",
        "²",
        "٣",
        "1e999",
        "\\bar{",
        "nan",
        "\n",
        "\0",
    ]
    accepted = 0
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 9)))
        text = rng.choice([text, f"[{text}]", f"{text}[110]"])
        try:
            found = rng.choice([parse_direction, parse_plane])(text, rng.choice([CUBIC, HEXAGONAL]))
        except InputError:
            continue
        assert found.shape == (3,) and np.isfinite(found).all() and found.any()
        accepted += 1
    assert accepted > 100


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("(111)\u03b3", (1, 1, 1)),
        ("1/2[1-10]_{fcc}", (0.5, -0.5, 0)),
        ("{110} bcc", (1, 1, 0)),
        ("(10.2)", (1, 0, 2)),
        ("(1 -1 . 0)", (1, -1, 0)),
        ("(1 0 .5)", (1, 0, 0.5)),
    ],
)
def test_names_of_phases_and_dotted_planes(text, numbers):
    assert split_indices(text) == numbers


@pytest.mark.parametrize("text", ["1-1-0", "11\u03040\u0304", "[100]pc", "(111)R", "[11.0]", "(1 1.5)"])
def test_spellings_that_may_mean_something_else_are_refused(text):
    with pytest.raises(InputError):
        split_indices(text)
