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
    sipo.slice(folder / NAME, folder / "out", angles=24, gap=0.1)
    return folder / "out/report.html"


def test_it_opens_with_the_verdict_and_needs_no_network(page):
    text = page.read_text(encoding="utf-8")
    assert text.index("in simulation, ") < text.index("It is proved") < text.index("<img")
    assert not re.search(r'(src|href)="(?!data:)', text)
    assert "<img src=x" not in text and "{{7+7}}" in text


def rendered(page, script, folder):
    """The page once its scripts have run, with this one before them."""
    text = page.read_text(encoding="utf-8").replace("<body>", f"<body>{script}")
    (folder / "probe.html").write_text(text, encoding="utf-8")
    command = [
        BROWSER, "--headless", "--no-sandbox", "--disable-background-networking",
        "--force-prefers-reduced-motion",
        "--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--virtual-time-budget=600000",
        f"--user-data-dir={folder}", "--dump-dom", (folder / "probe.html").as_uri(),
    ]  # fmt: skip
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_the_print_turns_grows_and_opens_in_a_browser(page, tmp_path):
    probe = """<script>
    const faults = [];
    addEventListener("error", (event) => faults.push(event.message));
    addEventListener("unhandledrejection", (event) => faults.push(event.reason));
    addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
    const probing = setInterval(() => {
      const get = (id) => document.getElementById(id), canvas = document.querySelector("canvas");
      if (!get("stage") || get("stage").hidden) return;
      clearInterval(probing);
      const set = (id, value) => () => {
        get(id).value = value;
        get(id).dispatchEvent(new Event("input", { bubbles: true }));
      };
      const press = (key) => () => canvas.dispatchEvent(new KeyboardEvent("keydown", { key }));
      const changed = [
        set("exposure", 1.3), press("ArrowLeft"), press("+"), set("cut", 0.5),
        set("scenario", get("scenario").options[1].value), set("angle", 23),
      ].map((act) => {
        const seen = () => canvas.toDataURL() + get("frame").src, before = seen();
        act();
        return seen() !== before;
      });
      const requests = performance.getEntriesByType("resource").length;
      document.body.dataset.seen = `${changed} faults:${faults} requests:${requests}`;
    }, 50);
    </script>"""
    dom = rendered(page, probe, tmp_path)
    assert 'data-seen="true,true,true,true,true,true faults: requests:0"' in dom
    assert ">345°</output>" in dom and "<title>&lt;img" in dom


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_without_webgl_it_shows_still_pictures(page, tmp_path):
    dom = rendered(
        page, "<script>HTMLCanvasElement.prototype.getContext = () => null</script>", tmp_path
    )
    assert '<div id="stills"><figure><img' in dom and '<div id="controls" hidden' in dom


def test_a_notebook_shows_the_verdict_and_a_picture(sliced):
    html = sliced._repr_html_()
    assert "It will print" in html and 'src="data:image/' in html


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
