import argparse

from benchmarks import release


def test_the_comparison_is_skipped_without_the_released_commit(monkeypatch):
    monkeypatch.setattr(release, "RELEASE", "0" * 40)
    assert "Skipped: " in release.run(argparse.Namespace(quick=True))


def test_the_comparison_is_skipped_without_git(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert release.run(argparse.Namespace(quick=True)).endswith("Skipped: git is not installed.")
