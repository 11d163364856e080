"""The sliders of 06_explore, in a real JupyterLab and a real browser, all on loopback.

The screenshots are left in the test's temporary folder: see them with pytest --basetemp=DIR.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jsppa

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "06_explore.ipynb"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE_S = 120  # The kernel may have to compile first.

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
sync_api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")


@pytest.fixture
def lab_url(tmp_path):
    """A JupyterLab of its own, which reads none of the user's settings and calls no other host."""
    shutil.copy(NOTEBOOK, tmp_path)
    own = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    token = secrets.token_hex()
    env = os.environ | {name: str(tmp_path / ".jupyter") for name in own} | {"JUPYTER_TOKEN": token}
    options = [
        "--no-browser",
        "--allow-root",
        "--ServerApp.ip=127.0.0.1",
        "--ServerApp.port=0",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    settings = tmp_path / ".jupyter/lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    log = tmp_path / "lab.log"
    with log.open("w") as stream:
        command = [sys.executable, "-m", "jupyterlab", *options]
        lab = subprocess.Popen(command, cwd=tmp_path, env=env, stdout=stream, stderr=stream)
    try:
        deadline = time.monotonic() + PATIENCE_S
        while "is running at" not in log.read_text():
            assert lab.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        port = json.loads(next(tmp_path.glob(".jupyter/jpserver-*.json")).read_text())["port"]
        yield f"http://127.0.0.1:{port}/doc/tree/{NOTEBOOK.name}?token={token}"
    finally:
        lab.terminate()
        try:
            lab.wait(30)
        finally:
            lab.kill()


@pytest.fixture
def page():
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        # JupyterLab draws only the cells in view, so the window holds the whole notebook.
        page = browser.new_page(viewport={"width": 1400, "height": 3600})
        page.set_default_timeout(1000 * PATIENCE_S)
        yield page
        browser.close()


def drag(page, name, share):
    """Drag a slider's handle to a share of its track, and return what it then reads."""
    slider = page.locator(".widget-slider", has_text=name)
    track = slider.locator(".noUi-base").bounding_box()
    slider.locator(".noUi-handle").hover()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"], steps=5)
    page.mouse.up()
    return float(slider.locator(".widget-readout").inner_text())


def capacity_text(pmax_dbm):
    return f"Capacity: {int(jsppa.capacity(jsppa.Scenario(pmax_dbm=pmax_dbm).drop(0)).lower)}."


def test_moving_a_slider_changes_the_result(lab_url, page, tmp_path):
    page.goto(lab_url)
    page.get_by_text(re.compile(r"Python 3.*\| Idle")).wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click(timeout=30_000)
    page.get_by_text(capacity_text(46)).wait_for()
    page.get_by_text("Iteration 4:").wait_for()
    page.screenshot(path=tmp_path / "before.png")

    figures = page.locator("img.widget-image")
    before = [figure.screenshot() for figure in figures.all()]
    power = drag(page, "Power (dBm)", 0.3)
    assert 15 < power < 27
    page.get_by_text(capacity_text(power)).wait_for()
    iteration = drag(page, "Iteration", 0.5)
    assert iteration > 4
    page.get_by_text(f"Iteration {iteration:g}:").wait_for()
    page.screenshot(path=tmp_path / "after.png")

    after = [figure.screenshot() for figure in figures.all()]
    assert len(before) == len(after) == 2
    assert before[0] != after[0] and before[1] != after[1]
    page.get_by_label("Objective").select_option("Proportional fair")
    page.get_by_text("Proportional fair optimum:").wait_for()
    page.screenshot(path=tmp_path / "fair.png")
    stills = page.locator(".jp-RenderedHTML img:visible")
    assert stills.count() == 0  # No stale picture beside a live one
    assert page.locator(".jp-OutputArea-output [data-mime-type$=stderr]").count() == 0

    # Saved, and opened again with another kernel, it has pictures in place of the sliders.
    page.keyboard.press("Control+s")
    page.get_by_text("Saving completed").wait_for()
    shutil.copy(tmp_path / NOTEBOOK.name, tmp_path / "saved.ipynb")
    page.goto(lab_url.replace(NOTEBOOK.name, "saved.ipynb"))
    errors = page.get_by_text("Error displaying widget")
    errors.nth(1).wait_for(state="attached")
    page.screenshot(path=tmp_path / "saved.png")
    assert stills.count() == 2 and not any(error.is_visible() for error in errors.all())
