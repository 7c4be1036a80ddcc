import html
import json
import os
import re
import shutil
import subprocess

import pytest

from tests.plots import fitted
from tests.report import pages

pytestmark = pytest.mark.browser

WIDTHS = (340, 1100)
# The report forbids scripts, so a page around it holds it in frames and measures them.
MEASURE = """
onload = () => {
  document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    page.querySelectorAll("details").forEach(details => details.open = true);
    return {
      overflow: root.scrollWidth - root.clientWidth,
      heading: page.querySelector("h1").textContent,
      injected: page.querySelectorAll("#injected, script").length,
      verdictBottom: page.querySelector("#verdict h2").getBoundingClientRect().bottom,
      images: [...page.images].map(image => [image.naturalWidth, image.width]),
      deadLinks: [...page.links].filter(link => !page.querySelector(link.hash)).length,
      program: page.querySelector("#program code").textContent,
    };
  }));
};
"""
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    folder, page = tmp_path_factory.mktemp("browser"), html.escape(pages.with_markup())
    frames = "".join(f'<iframe width={w} height=700 srcdoc="{page}"></iframe>' for w in WIDTHS)
    outer = folder / "frames.html"
    outer.write_text(f"<meta charset=utf-8><script>{MEASURE}</script>{frames}", encoding="utf-8")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*FLAGS, f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * as_root]
    command = [browser, *flags, "--dump-dom", outer.as_uri()]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", run.stdout, re.DOTALL)[1]))


def test_the_verdict_is_on_the_first_screen_and_nothing_overflows(measured):
    assert [each["overflow"] for each in measured] == [0, 0]
    assert all(0 < each["verdictBottom"] < 400 for each in measured)
    assert [each["deadLinks"] for each in measured] == [0, 0]


def test_every_image_loads_and_a_phone_gets_narrower_plots(measured):
    narrow, wide = (each["images"] for each in measured)
    assert len(narrow) == len(wide) == 19
    assert all(natural > 0 and shown > 100 for natural, shown in narrow + wide)
    assert narrow[0][0] < 0.6 * wide[0][0]


def test_markup_and_the_program_are_shown_as_text(measured):
    for each in measured:
        assert (each["heading"], each["injected"]) == (f"</title>{fitted.MARKUP}", 0)
        assert each["program"] == fitted.dated().stan_code()
