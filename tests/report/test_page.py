import html
import re

import pytest

import pystan_mm as mm
from pystan_mm import plots
from pystan_mm.report import report_html
from pystan_mm.report.figures import _picture
from pystan_mm.report.page import _number
from pystan_mm.report.verdict import verdict
from tests.plots import fitted
from tests.report import pages


def test_the_verdict_tells_a_good_fit_from_a_wrong_model_and_from_a_bad_run():
    def tones(fit):
        return [finding.tone for finding in verdict(fit, fit.check(draws=5))]

    assert tones(fitted.plain()) == ["good", "good", "good"]
    assert tones(fitted.constant()) == ["doubt", "good", "bad"]
    short = fitted.quick(mm.MMPP(), fitted.plain().events, method="nuts", warmup=100, draws=20)
    assert tones(short) == ["bad", "bad", "good"]
    assert verdict(short, None)[1].reasons == [problem.message for problem in short.problems]


def test_the_page_holds_the_fit_in_order():
    page, fit = pages.with_markup(), fitted.dated()
    order = ["verdict", "summary", "plots", "priors", "program", "provenance"]
    assert re.findall(r'<section id="(\w+)"', page) == order
    text = html.unescape(page)
    assert fit.stan_code() in text
    assert all(each[0] in text for each in fit.provenance["priors"].values())
    for label, (words, mean) in zip(fit.summary().index, fit.table()["mean"].items(), strict=True):
        row = re.search(rf'"row">(.*?) <.*{re.escape(label)}</code></th><td>(.*?)<', page)
        assert row.groups() == (words, mean)
    assert "Observed in 3 windows" in page


def test_the_page_needs_nothing_else_and_text_stays_text():
    page = pages.with_markup()
    addresses = re.findall(r'(?:src|srcset|href)="(.{1,5})', page)
    assert {address[0] if address[0] == "#" else address for address in addresses} == {"#", "data:"}
    assert fitted.MARKUP not in page
    assert page.count(html.escape(fitted.MARKUP)) == 3


def test_a_legend_keeps_its_words_when_it_is_laid_out_again():
    drawn = []
    _picture("", "", lambda ax: drawn.append(plots.counts(fitted.dated(), ax)), (7, 3), (3, 3))
    words = [text.get_text() for text in drawn[0].get_legend().texts]
    assert words == ["observed", "constant rate", "state 0", "state 1"]


def test_a_fit_without_events_is_reported_as_unchecked():
    page = report_html(fitted.quick(mm.Poisson(), mm.Events([], 0, 10)))
    assert "There is no gap between events to check" in page
    assert "KS plot" not in page


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2e-6, 1e-6, "2.00e-06"),
        (15.0312, 0.004, "15.0312"),
        (123456.7, 900, "123,457"),
        (-250.2, 40, "\N{MINUS SIGN}250"),
        (0, 0, "0"),
        (float("inf"), 0, "\N{INFINITY}"),
    ],
)
def test_numbers_keep_the_digits_that_matter(value, error, text):
    assert _number(value, error) == text
