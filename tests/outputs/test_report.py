import re
import shutil
import subprocess

import numpy as np
import pytest

import sipo_astra as sipo
from tests.support.parts import tower

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
NAME = "<img src=x onerror=document.title=1>{{7+7}}.npy"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    np.save(folder / NAME, tower(4))
    sipo.solve(folder / NAME, folder / "out", angles=24)
    return folder / "out/report.html"


def test_it_opens_with_the_verdict_and_needs_no_network(page):
    text = page.read_text(encoding="utf-8")
    assert text.index("It will print") < text.index("Proved within") < text.index("<img")
    assert not re.search(r'(src|href)="(?!data:)', text)
    assert "<img src=x" not in text and "{{7+7}}" in text


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_its_sliders_work_in_a_browser(page, tmp_path):
    probe = """<script>onload = () => {
      const changed = [...document.querySelectorAll("input")].map(input => {
        const picture = input.parentNode.querySelector(".picture"), before = picture.src;
        input.value = input.max; input.dispatchEvent(new Event("input"));
        return picture.src != before;
      });
      const figures = [...document.querySelectorAll("body > img")].filter(i => i.naturalWidth);
      document.body.dataset.seen = `${changed} ${figures.length}`;
    }</script>"""
    (tmp_path / "probe.html").write_text(page.read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = (
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
    )
    command = [BROWSER, *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert 'data-seen="true,true 5"' in dom
    assert "<output>345°</output>" in dom and "<title>&lt;img" in dom


def test_figures_have_labelled_axes(solved):
    figures = sipo.figures(solved, z=2)
    assert list(figures) == [
        "dose_and_response",
        "deviation",
        "dose_histograms",
        "convergence",
        "limits",
    ]
    assert figures["dose_and_response"].axes[0].get_xlabel() == "x (mm)"
    assert all(axes.get_ylabel() for figure in figures.values() for axes in figure.axes)
