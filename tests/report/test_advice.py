import re
from dataclasses import replace

import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.report import report_html
from pystan_mm.report.advice import advice
from pystan_mm.report.simulated import simulated, surprises
from pystan_mm.report.verdict import verdict
from pystan_mm.results.check import check_of
from tests.fits import known
from tests.plots import fitted

GAPS = np.random.default_rng(1).exponential(size=400)
CLUSTERED, REGULAR, SPELLS = GAPS**3, 0.5 + GAPS / 2, np.sort(GAPS)
COUNTS = mm.Counts([1, 0, 9], [0, 1, 2, 3])
EVENTS = mm.Events([0.7, 0.9, 1, 4], 0, 5)
CYCLING = mm.Poisson(rate=mm.terms.Seasonal(2)), {"rate": [1.0], "seasonal": [0.1, 0]}


@pytest.mark.parametrize(
    ("case", "data", "gaps", "wanted", "unwanted"),
    [
        (known.CASES["poisson"], EVENTS, CLUSTERED, "with Hawkes", "kernel|SinceLast|Seasonal"),
        (known.CASES["mmpp"], EVENTS, CLUSTERED, "with MMHP", "kernel"),
        (known.CASES["mmhp"], EVENTS, CLUSTERED, "PowerLaw", "self-excitation|productivity"),
        (known.CASES["mmhp"], EVENTS, SPELLS, "states=3.*Seasonal", "kernel"),
        (known.CASES["hawkes"], EVENTS, REGULAR, "SinceLast", "kernel"),
        (known.CASES["hawkes"], known.EVENTS, CLUSTERED, "productivity", "exciting="),
        (CYCLING, EVENTS, SPELLS, "MMPP.*Trend", "Seasonal"),
        (known.CASES["poisson"], COUNTS, CLUSTERED, "vary more.*MMPP.*Hawkes", "gap"),
        (known.CASES["mmpp"], COUNTS, SPELLS, "Seasonal.*states=3", "excitation"),
        (known.CASES["hawkes"], COUNTS, SPELLS, "MMPP", "MMHP|Seasonal|Trend|kernel"),
    ],
)
def test_advice_follows_the_failure_and_suits_the_model(case, data, gaps, wanted, unwanted):
    text = " ".join(advice(known.known_fit(case[0], data, case[1]), check_of(gaps, ()), {}))
    assert re.search(wanted, text)
    assert not re.search(unwanted, text)


def test_a_model_with_death_is_offered_no_excitation_and_no_pause():
    fit = fitted.mortal(mm.MMMPP)
    texts = [" ".join(advice(fit, check_of(gaps, ()), {})) for gaps in (CLUSTERED, REGULAR)]
    assert "states=3" in texts[0]
    assert not re.search("MMHP|SinceLast", " ".join(texts))


def test_a_failed_predictive_check_alone_changes_the_verdict_and_brings_advice():
    counts = mm.Counts(np.tile([0, 12], 20), np.arange(41))
    fit, passed = known.known_fit(mm.Poisson(), counts, {"rate": [6.0]}), check_of(GAPS, [GAPS])
    failed = surprises(fit, simulated(fit)[0])
    assert (failed["fano"], failed["lag1"], "count" in failed) == (1, -1, False)
    assert [each.tone for each in verdict(fit, passed, failed)] == ["doubt", "good", "good", "bad"]
    assert "vary more" in advice(fit, passed, failed)[0]
    assert advice(fit, passed, {}) == []


@pytest.mark.parametrize(
    ("fit", "images"),
    [
        (fitted.binned, {"Intensity", "Forecast", "Residuals", "Predictive check: highest count"}),
        (fitted.mortal, {"Hidden states", "Forecast", "Residuals", "The mark “mark”"}),
    ],
)
def test_the_page_of_counts_or_visits_speaks_of_no_gaps(fit, images):
    own = fit()
    facts = own._record.provenance | {"priors": {}, "versions": {}}
    record = replace(own._record, stan_code="model {}", provenance=facts)
    page = report_html(mm.Fit(own.model, own._data, record))
    assert images <= set(re.findall(r'<img alt="(.*?)"', page))
    words = re.sub(r"<.*?>", "", page[page.index("<body>") : page.index('id="priors"')])
    assert "randomised residual check" in words
    assert not re.search("gap|rescal", words)
