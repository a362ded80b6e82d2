"""What is a failure to the search is one to the front, the archive and the pick."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PLANE, plane, told

import asktell as at
from asktell.adapters import Cases, run
from asktell.core.crash_codes import crash_codes

CODES = [1e30, -1e30, 9.99e29, float(np.float32(1e30)), 1e20, -1e10, 5e8, 999999, -99999, 3.4028235e38, -3.7e25]
DESIGNS = np.random.default_rng(0).random((8, 2))
SOUND = np.column_stack([DESIGNS[:, 0], 1 - DESIGNS[:, 0] + DESIGNS[:, 1]])


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_code_is_a_failure_whenever_it_comes(code, is_first):
    optimizer = at.create("sobol", PLANE, 1)
    rows = [([0.5, 0.5], [code, -5]), *zip(DESIGNS, SOUND, strict=True)]
    for x, f in rows if is_first else rows[::-1]:
        optimizer = at.loads(optimizer.dumps())
        optimizer.tell(x, f)
    optimizer.tell(*rows[0])

    assert (optimizer.progress.failed, optimizer.progress.done) == (1, 8)
    assert "taken for a crash" in "".join(optimizer.history.reasons)
    assert optimizer.front().F.tolist() == told(PLANE, DESIGNS, SOUND).front().F.tolist()
    assert optimizer.archive.F.min() >= 0


@given(st.integers(0, 10**6), st.sampled_from([1e-30, 1, 1e5, 1e22, 1e30]), st.sampled_from([0.3, 3, 8]))
def test_a_quantity_that_is_truly_large_has_no_codes(seed, size, decades):
    values = size * 10 ** np.random.default_rng(seed).uniform(-decades, 0, 12)
    assert not len(crash_codes(np.r_[values, size, 0]))


@pytest.mark.parametrize(
    ("values", "codes", "if_maximised"),
    [
        ([1, 2, 3, 1e4, 1e6, 1e8, 1e10], [], []),
        ([1e20, 2e20, 5e20, 1e21], [], []),
        ([1.1, 2.2, 3.3, -1.23e12, -4.5e21, -1e30], [1.23e12, 4.5e21, 1e30], [1.23e12, 4.5e21, 1e30]),
        ([120, 131, 152, -99999], [99999], [99999]),
        ([120, 340, 560, 1e8], [1e8], []),
        ([120, 340, 560, -1e8], [1e8], [1e8]),
    ],
)
def test_which_values_are_codes(values, codes, if_maximised):
    assert [crash_codes(np.array(values), wanted).tolist() for wanted in (False, True)] == [codes, if_maximised]


def test_a_value_that_proves_to_be_real_counts_again():
    optimizer = told(PLANE, DESIGNS[:5], np.r_[SOUND[:4], [[1e6, -1]]])
    assert optimizer.history.status[4] == "failed"
    optimizer.tell(DESIGNS[5], [8.5e5, 0])
    assert optimizer.front().F[-1].tolist() == [1e6, -1]


def test_codes_alone_make_no_front():
    assert not len(told(PLANE, DESIGNS[:2], np.full((2, 2), 1e30)).front())


def test_in_a_study_also_where_a_worst_case_would_hide_it(tmp_path):
    calls = []

    def solve(params):
        calls.append(params)
        return plane(params) | ({"a": -1e30} if len(calls) == 1 else {})

    study, cases = at.Study.open(tmp_path / "s", PLANE, "sobol", 4, seed=1), Cases(solve, {"up": {}, "down": {}})
    run(study, cases)
    for checkpoint in study.path.glob("checkpoint.*"):
        assert at.Study(study.path).progress.failed == 1
        checkpoint.unlink()
    assert [trial.status for trial in at.Study(study.path).trials] == ["failed", "done", "done", "done"]
    assert "case up: output 'a' is -1e+30" in study.trials[0].reason and 0 not in study.front().ids

    study.retry()
    run(study, cases)
    assert (study.progress.done, len(calls)) == (4, 9)
