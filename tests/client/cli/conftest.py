import functools
import sys
from typing import NamedTuple

import pytest

from iqa_client._cli import app
from iqa_core.commands import running


@pytest.fixture
def iqa(command):
    return functools.partial(command, "iqa-client")


class Done(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


@pytest.fixture
def in_process(capsys, monkeypatch, tmp_path):
    """The command in `tmp_path`, without the cost of starting Python each time."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["iqa-client", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            running.run(app, also_expected=(ValueError,))
        return Done(leaving.value.code, *capsys.readouterr())

    return run
