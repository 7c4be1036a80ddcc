import html
import re

import pytest

import pystan_mm as mm
from pystan_mm.report import report_html
from tests.plots.fitted import MARKUP
from tests.pooling import fitted


def row_labels(page):
    return {html.unescape(label) for label in re.findall(r'"row">.*?<code>(.*?)</code>', page)}


def test_the_page_has_every_row_the_groups_plot_and_the_populations_priors():
    fit = fitted.counted()
    page = report_html(fit)
    assert row_labels(page) == {*fit.summary().index, "rate_median", "rate_spread"}
    assert MARKUP not in page
    titles = ["rate", "KS plot", "QQ plot", "Residuals", "Posterior of rate_median[0]"]
    assert re.findall(r'<img alt="(?!Predictive)(.*?)"', page)[:5] == titles
    assert 'alt="Predictive check: number of events"' in page
    assert all(text in page for text in ("130 events", "4 groups", "<td>HalfNormal(1) "))
    with pytest.raises(mm.InputError, match=r"fit\.group"):
        report_html(fit, window=0)


def test_a_group_without_events_has_a_page_with_the_pooled_priors():
    page = report_html(fitted.counted().group("idle"))
    assert "the 0 events of group idle" in page
    assert row_labels(page) == {"rate[0]", "rate_median", "rate_spread"}
