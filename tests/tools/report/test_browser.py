"""The report in a real browser, on a wide screen and on a phone's."""

import os
import shutil
from dataclasses import replace

import pytest

from references import EXAMPLE_PNS
from small import profile, run, slice_protocol, volume_protocol
from sparkling_tools.report import report

HOSTILE = '<img src=x onerror="document.title=1">' + "_long" * 20
SCREENS = {"wide": (1400, 800), "narrow": (375, 740)}
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not (chromium and (driver := shutil.which("chromedriver"))):
        pytest.skip("chromium and chromedriver are not on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (*FLAGS, *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture(scope="module")
def pages(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    hardware = profile(pns=EXAMPLE_PNS).model_copy(update={"name": HOSTILE})
    overrides = {"hardware": hardware, "sequence.name": HOSTILE, "limits.pns_percent": 70}
    trajectory = run(slice_protocol(overrides), folder / "slices", report=True).trajectory
    modules = {"modules.inversion": {"ti_ms": 200, "train": 8}, "modules.reference-scan": {}}
    run(volume_protocol(modules), folder / "mprage", report=True)
    replace(trajectory, k=1.2 * trajectory.k, history=()).save(folder / "failed.npz")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        report(["failed.npz"], "failed.html")
        report(["slices", "mprage"], "compared.html")
    return {name: folder / name / "report.html" for name in ("slices", "mprage")} | {
        name: folder / f"{name}.html" for name in ("failed", "compared")
    }


@pytest.fixture(params=SCREENS)
def show(request, browser, pages):
    """Opens a page on one of the screens."""
    width, height = SCREENS[request.param]
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    return lambda name: browser.get(pages[name].as_uri())


def each(browser, selector, expression):
    """Evaluate JavaScript for each element `e` that matches, whose rectangle is `box`."""
    function = f"e => {{ const box = e.getBoundingClientRect(); return {expression}; }}"
    return browser.execute_script(f"return [...document.querySelectorAll(arguments[0])].map({function})", selector)


#: How many lines an element's text takes.
LINES = "(r => (r.selectNodeContents(e), new Set([...r.getClientRects()].map(b => b.top)).size))(new Range())"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slices", "mprage", "failed", "compared"])
def test_the_page_can_be_read(browser, show, name):
    show(name)
    headings = each(browser, ".facts tbody th", "box.bottom <= innerHeight && e.innerText")
    assert headings[:6] == [
        "FOV",
        "Matrix",
        "Voxel",
        "TE / TR",
        "Flip angle",
        "Time" if name == "failed" else "Scan time",
    ]
    assert each(browser, "img", "e.alt == 'Trajectory' && box.bottom <= innerHeight && box.width >= 150")[0]
    assert set(each(browser, "img", "e.complete && e.naturalWidth > 300")) == {True}
    assert set(each(browser, "#protocol tbody th", LINES)) == {1}

    assert set(each(browser, ".checks tbody tr", "e.checkVisibility()")) == {False}
    assert set(each(browser, ".attention li", "e.checkVisibility()")) == {True}
    for fold in browser.find_elements("tag name", "summary"):
        fold.click()
    assert set(each(browser, ".checks tbody tr", "e.checkVisibility()")) == {True}
    assert each(browser, "html", "e.scrollWidth - e.clientWidth") == [0]
    assert not any(each(browser, "body *", "e.scrollWidth > e.clientWidth + 1 && e.clientWidth > 0 && e.outerHTML"))


@pytest.mark.slow
def test_a_failure_is_seen_at_once_and_text_stays_text(browser, show):
    show("failed")
    assert each(browser, ".failed", "box.bottom <= innerHeight && e.innerText")[0] == "a check failed"
    assert each(browser, ".attention li", "e.innerText")[0].split()[:2] == ["failed", "slew:"]
    assert f"FAILED the checks for {HOSTILE}." in each(browser, ".verdict", "e.innerText")[0]
    assert browser.title == "failed.npz: sparkling-mri report"


@pytest.mark.slow
def test_a_wide_plot_grows_on_a_phone_when_it_is_tapped(browser, show):
    show("mprage")
    (diagram := browser.find_element("css selector", "img[alt='Sequence diagram']")).click()
    assert diagram.size["width"] >= 900
    assert each(browser, "html", "e.scrollWidth - e.clientWidth") == [0]
