"""What a later run finds in the log of an interrupted search. These trials have no slabs, so need no crystals."""

from contextlib import contextmanager, suppress

from interface_gfbe.atoms.search.trial import Outcome
from interface_gfbe.results.trial_log import logged_identity, trial_log

IDENTITY = {"job": "a", "potential": "b"}


@contextmanager
def interrupted_run(folder, force=False):
    with suppress(KeyboardInterrupt), trial_log(folder, None, IDENTITY, force) as log:
        yield log
        raise KeyboardInterrupt


def logged_work(folder):
    """Return the work of each trial that a new run would take up, by its number."""
    with interrupted_run(folder) as log:
        return {number: log.get(number).work for number in range(9) if log.get(number)}


def test_a_later_entry_replaces_an_earlier_one_and_discarded_trials_stay_away(tmp_path):
    with interrupted_run(tmp_path) as log:
        for number in range(4):
            log.add(number, Outcome("hung", work=1))
    with interrupted_run(tmp_path) as log:
        log.discard_from(2)
        assert log.get(2) is None
        log.add(1, Outcome("blew up", work=2))
        log.add(2, Outcome("blew up", work=3))
    assert logged_work(tmp_path) == {0: 1, 1: 2, 2: 3}


def test_force_starts_even_the_same_search_over(tmp_path):
    with interrupted_run(tmp_path) as log:
        log.add(0, Outcome("hung", work=1))
    with interrupted_run(tmp_path, force=True) as log:
        assert len(log) == 0
    assert logged_work(tmp_path) == {}


def test_only_an_unfinished_search_has_a_logged_identity(tmp_path):
    assert logged_identity(tmp_path) is None
    with interrupted_run(tmp_path):
        pass
    assert logged_identity(tmp_path) == IDENTITY
    with trial_log(tmp_path, None, IDENTITY, force=False):
        pass
    assert logged_identity(tmp_path) is None
