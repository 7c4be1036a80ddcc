"""The fit machinery on a family that has nothing to do with events: a normal mean."""

from dataclasses import asdict

import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm import loading
from pystan_mm.inference.diagnostics import mixing
from pystan_mm.inference.nuts import Target, run_target
from pystan_mm.inference.run import Packed
from pystan_mm.results.described import Described
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.fitting import checked_settings, fitted

CODE = """
data { int N; vector[N] y; }
parameters { real centre; }
model { y ~ normal(centre, 1); }
"""
VALUES = np.array([1.0, 2.5, 4.0, 0.5])


class Mean(Described):
    def _description(self):
        return {"class": "Mean"}

    def _title(self):
        return "A mean"

    def fit(self, values, file=None, from_modes=True):
        settings = checked_settings(1, 2, 300, 1500, 0.8, 10)
        target = Target(
            lambda engine: CODE,
            {"N": len(values), "y": values},
            [{"centre": np.array(0.0)}],
            lambda variables: {"level.centre": variables["centre"]},
            "some values",
            from_modes,
        )

        def run():
            return run_target(target, "nuts", "embedded", settings, False)

        return fitted(Fit, self, values, run, asdict(settings), file, False)


class Fit(BaseFit):
    _family = "means"

    @classmethod
    def _pack(cls, model, data):
        return Packed({"count": len(data)}, {"values": data})

    @classmethod
    def _restored(cls, description, data, record):
        return cls(Mean(), data.arrays["values"], record)

    def _data_text(self):
        return f"{len(self._data)} values"


@pytest.mark.parametrize("from_modes", [True, False])
def test_the_posterior_is_the_closed_form(from_modes):
    fit = Mean().fit(VALUES, from_modes=from_modes)
    row = fit.summary().loc["level.centre"]
    assert row["mean"] == pytest.approx(2, abs=0.05)
    assert row["sd"] == pytest.approx(0.5, abs=0.04)
    assert repr(fit).startswith("A mean fitted to 4 values\n2 chains of 1,500 draws by NUTS")


def test_a_file_is_reused_kept_and_opened_by_its_family(tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    fit = Mean().fit(VALUES, path)
    assert Mean().fit(VALUES, path).provenance == fit.provenance
    with pytest.raises(mm.InputError, match="does not know"):
        mm.load(path)
    with pytest.raises(mm.InputError, match=r"fit of pystan_mm\.means, and this needs"):
        mm.Poisson().fit(mm.Events([1, 2], 0, 3), file=path)
    monkeypatch.setitem(loading._FAMILY_MODULES, "means", __name__)
    assert mm.load(path).summary().equals(fit.summary())
    assert Mean().fit(VALUES + 1, path).summary()["mean"].item() > 2.8
    assert mm.load(tmp_path / "fit.1.nc").summary().equals(fit.summary())


def test_any_named_draws_are_diagnosed():
    draws = np.random.default_rng(1).normal(size=(4, 500))
    assert not list(mixing({"a": draws}, draws))
    apart = draws + np.arange(4)[:, None] * 5
    (problem,) = mixing({"a": draws, "b": apart}, draws)
    assert problem.kind == "modes"
    assert "medians of b" in problem.message
