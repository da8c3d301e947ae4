"""A film on the command line."""

import json

PAIR = ("Ag", "Pd", "--relationship", "cube-on-cube", "--terrace", "001")


def test_the_flag_gives_a_film_and_a_plain_solve_names_the_flag(gfbe):
    _, out, _ = gfbe("solve", *PAIR, "--film-thickness", "50", "--film-growth", "islands", "--json")
    saved = json.loads(out)
    assert saved["film"]["growth"] == "islands"
    assert saved["film"]["spacing"] == saved["networks"][0]["arrays"][0]["spacing"]
    assert "--film-thickness" in gfbe("solve", *PAIR)[1]


def test_solve_refuses_a_key_that_only_a_cell_uses(gfbe):
    status, out, error = gfbe("solve", *PAIR, "--set", "atoms.thickness=200")
    assert (status, out) == (2, "")
    assert "--film-thickness" in error
