import io
import sys

import pytest

from pystan_mm.cli import main


@pytest.fixture
def run(capsys, monkeypatch):
    def call(*arguments, given=""):
        data = given.encode() if isinstance(given, str) else given
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return main([str(each) for each in arguments]), *capsys.readouterr()

    return call
