"""A batch whose workers run a real CmdStan."""

import tempfile

import pytest

from tests.batches.cases import Inline, draws, run

pytestmark = pytest.mark.cmdstan


def test_workers_give_the_callers_draws_and_leave_no_file(tmp_path, monkeypatch):
    alone = run(engine="cmdstan", executor=Inline())
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    batch = run(engine="auto", workers=2)
    assert [fit.engine for fit in batch.values()] == ["cmdstan"] * 3
    assert draws(batch) == draws(alone)
    assert not list(tmp_path.iterdir())
