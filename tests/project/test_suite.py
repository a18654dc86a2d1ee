"""The suite can see a loss."""

import pytest

from bench.suite import __main__ as suite
from bench.suite import revisions, verdict
from tests.helpers import ROOT


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"), [(6, 4, "same"), (0, 0, "same"), (110, 22, "WORSE"), (22, 110, "better")]
)
def test_failures_differ_only_beyond_chance(ours, theirs, expected):
    assert verdict.of_failures(ours, theirs) == expected


def test_time_is_lost_only_beyond_the_limit_and_the_scatter():
    assert verdict.is_slower([1.3, 1.32, 1.28, 1.3], [1] * 4)
    assert not verdict.is_slower([1.1] * 4, [1] * 4) and not verdict.is_slower([1, 1, 1, 2.2], [1] * 4)


def test_a_run_that_fails_more_often_exits_with_one(monkeypatch, capsys):
    """The other revision is this checkout, which the options do not reach."""
    contender = revisions.Contender

    def of_this_checkout(installed, folder, keywords):
        other = folder / "other"
        if installed:
            other.mkdir()
            for name in ("model.dem", "syndromes.npy", "observables.npy"):
                (other / name).symlink_to(folder / name)
        return contender(None, other if installed else folder, keywords)

    monkeypatch.setattr(revisions, "Contender", of_this_checkout)
    monkeypatch.setattr(revisions, "commit_of", str)
    monkeypatch.setattr(revisions, "build", lambda _: ROOT)
    monkeypatch.setattr(verdict, "MAX_TIME_RATIO", 1e9)
    flags = ["--against", "other", "--only", "^bb144_capacity", "--scale", "0.02"]
    assert suite.main(flags) == 0
    assert suite.main([*flags, "--option", "chains=0", "--option", "iterations=2"]) == 1
    assert "Losses: bb144_capacity" in capsys.readouterr().out
