import pystan_mm as mm
from tests.fits.known import known_fit


def test_the_summary_is_shown_and_users_text_is_escaped():
    events = mm.Events([1, 2], 0, 3, unit="<script>frame")
    html = known_fit(
        mm.Poisson(), events, *({"rate": k * 1e-6} for k in range(1, 10))
    )._repr_html_()
    assert "<script>" not in html
    assert "per &lt;script&gt;frame" in html
    assert "<td>5e-06</td>" in html
    assert "<th>rate</th>" in html
