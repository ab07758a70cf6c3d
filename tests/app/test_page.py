"""From a dropped file to the video, in Chromium."""

import shutil

import numpy as np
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
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(150_000)
        yield page
        browser.close()


def drag(page, across, down):
    """From the middle of the view, once that is drawn."""
    page.locator("#stage[aria-busy=false]").wait_for()
    box = page.locator("canvas").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + across, y + down, steps=2)
    page.mouse.up()


def test_a_day_in_the_app(start, page, tmp_path):
    app, errors, requests = start(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(app.address)
    page.get_by_role("combobox", name="Printer").select_option("opencal")
    page.get_by_label("Voxel (mm)", exact=True).fill("0.8")

    # The other settings are behind a search, and show once they are changed.
    assert page.get_by_label("Frames a turn", exact=True).is_hidden()
    for words, name, value in ("frames a turn", "angles", "24"), ("near the best", "gap", "0.1"):
        page.get_by_role("searchbox").fill(words)
        page.locator(f"#form [name={name}]").fill(value)
    page.get_by_role("searchbox").fill("tube")
    assert (
        page.locator("#setting-inner_tube").is_visible()
        and page.locator("#setting-tube_index").is_hidden()
    )
    page.get_by_role("searchbox").fill("")
    assert (
        page.locator("#setting-angles.changed").is_visible()
        and page.locator(".setting:visible").count() < 16
    )

    page.evaluate(DROP, [NAME, list(trimesh.creation.box([4.8, 16, 3.2]).export(file_type="stl"))])
    page.get_by_text("light reaches only").wait_for()
    assert page.locator("#files b").inner_text() == NAME and page.locator("#slice").is_disabled()
    page.get_by_role("radio", name="Turn").check()
    drag(page, 180, 0)
    page.get_by_text("16 × 4.8 × 3.2 mm").wait_for()
    page.get_by_role("button", name="Reset Turn about").click()
    page.get_by_text("4.8 × 16 × 3.2 mm").wait_for()
    page.get_by_role("button", name="x", exact=True).press("Enter")
    page.get_by_text("4.8 × 3.2 × 16 mm").wait_for()
    page.get_by_role("radio", name="Lay on a face").check()
    drag(page, 0, 0)
    page.get_by_text("4.8 × 16 × 3.2 mm").wait_for()
    page.locator("#setting-rotate input").fill("90 0 0")
    page.get_by_role("radio", name="Move").check()
    page.get_by_text("4.8 × 3.2 × 16 mm").wait_for()
    drag(page, 20, 0)
    page.locator("#setting-place.changed").wait_for()
    page.locator("#stage[aria-busy=false]").wait_for()

    page.get_by_role("button", name="Slice", exact=True).press("Enter")
    page.get_by_role("button", name="Stop", exact=True).click()
    page.get_by_role("button", name="Resume").click()
    page.get_by_text("It should take").wait_for(state="attached")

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
    job = sipo.load(folder)._job
    assert job.rotate == (90, 0, 0) and 0.3 < np.hypot(*job.place) < 1.5
    assert "job.toml" in page.locator("#command").inner_text()
    np.save(tmp_path / "scan.npy", np.zeros((9, 9, 9)))
    page.locator("#scan").set_input_files(tmp_path / "scan.npy")
    page.get_by_text("does not say how large its voxels are").wait_for()

    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("button", name="Rename").click()
    page.get_by_label("The job's name").fill("<b>Bar")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Remove <b>Bar").click()
    page.get_by_role("button", name="Put back <b>Bar").click()
    row = page.get_by_role("row", name="<b>Bar")
    assert (
        all(word in row.inner_text() for word in ("opencal", "Prints"))
        and row.locator("img").count()
    )
    page.get_by_role("button", name="Copy <b>Bar").click()
    assert page.get_by_role("combobox", name="Printer").input_value() == "opencal"
    page.locator("#slice:enabled").click()
    page.get_by_role("button", name="Stop", exact=True).click()
    assert [path.read_text() for path in app.folder.glob("jobs/*/origin.txt")] == [folder.name]
    assert not errors
    assert all(url.startswith((app.address, again.address, "data:")) for url in requests)
