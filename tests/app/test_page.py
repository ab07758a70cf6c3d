"""From a dropped file to the video, in Chromium."""

import shutil

import pytest
import trimesh

import sipo_astra as sipo

playwright = pytest.importorskip("playwright.sync_api")
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
NAME = "&lt;b&gt;{{7+7}} 'ell'.stl"
DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


@pytest.fixture
def page():
    if not BROWSER:
        pytest.skip("needs Chromium")
    flags = [
        "--disable-background-networking",
        "--use-angle=swiftshader",
        "--enable-unsafe-swiftshader",
    ]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=flags)
        page = browser.new_page(viewport={"width": 900, "height": 600})
        page.set_default_timeout(150_000)
        yield page
        browser.close()


def test_a_dropped_part_is_turned_sliced_stopped_resumed_and_downloaded(start, page, tmp_path):
    app, errors, requests = start(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(app.address)
    page.get_by_role("combobox", name="Printer").select_option("opencal")
    page.get_by_label("Voxel (mm)").fill("0.8")
    page.get_by_text("All other settings").click()
    page.locator("[name=angles]").fill("24")
    page.locator("[name=gap]").fill("0.1")
    page.keyboard.press("Tab")
    page.evaluate(DROP, [NAME, list(trimesh.creation.box([4.8, 16, 3.2]).export(file_type="stl"))])
    page.get_by_text("light reaches only").wait_for()
    assert page.locator("#files b").inner_text() == NAME and page.locator("#slice").is_disabled()
    page.get_by_role("button", name="x", exact=True).press("Enter")
    page.get_by_text("4.8 × 3.2 × 16 mm").wait_for()
    assert page.locator("canvas").is_visible()
    page.get_by_role("button", name="Slice", exact=True).press("Enter")
    page.get_by_role("button", name="Stop").click()
    page.get_by_role("button", name="Resume").click()
    page.get_by_text("likely to print").wait_for(state="attached")

    # The job outlives the app, and a new one finds it.
    page.goto("about:blank")
    app.process.kill()
    again = start()
    page.goto(f"{again.address}#jobs")
    page.get_by_role("link", name="ell").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the video").click()
    page.frame_locator("#report").get_by_text("It will print").wait_for()
    (folder,) = app.folder.glob("jobs/*")
    assert download.value.path().read_bytes() == next(folder.glob("*_9rpm.mp4")).read_bytes()
    assert (
        sipo.load(folder)._job.rotate == (90, 0, 0)
        and "job.toml" in page.locator("#command").inner_text()
    )
    assert not errors
    assert all(own.startswith((app.address, again.address, "data:")) for own in requests)
