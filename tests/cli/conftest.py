from pathlib import Path

import pytest

from spatialreg.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command that must succeed, in a folder with the shipped files; return its output."""
    monkeypatch.chdir(tmp_path)

    def run(*argv):
        status = main(argv)
        out, run.err = capsys.readouterr()
        assert status == 0, run.err
        return out

    run("datasets", "--export")
    return run


@pytest.fixture
def refused(run, capsys):
    """Run a command that must fail in one line and write nothing; return that line."""

    def refused(*argv, status=1):
        before = sorted(Path().iterdir())
        assert main(argv) == status
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        assert err.startswith("spatialreg: error: ")
        assert sorted(Path().iterdir()) == before
        return err

    return refused
