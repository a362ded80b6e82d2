import pytest

from asktell.adapters.compare.significance import contest, hommel


def test_hommel_worked_by_hand():
    assert hommel([0.01, 0.02, 0.03, 0.04]) == pytest.approx([0.04] * 4)
    assert hommel([0.02, 0.03, 0.2]) == pytest.approx([0.045, 0.06, 0.2])


def test_wins_losses_and_ties():
    p, tally = contest({"low": range(8), "high": range(10, 18), "also high": range(11, 19)})
    assert p < 0.001
    assert [tuple(counts.values()) for counts in tally.values()] == [(0, 2, 0), (1, 0, 1), (1, 0, 1)]
    assert contest({"a": [1, 1], "b": [1, 1]})[1]["a"] == {"wins": 0, "losses": 0, "ties": 1}
