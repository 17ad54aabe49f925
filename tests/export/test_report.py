import base64
import re
import shutil
from dataclasses import fields, replace
from xml.etree import ElementTree

import numpy as np
import pytest

from mictime.export import plots, write_report
from mictime.model import Gap, Origin

ODD_NAMES = ("<script>x=1</script>", r"$\frac$ $a_$", "=1+1", "é 録音\x01", '"><b id=odd>', "long" * 40)


def page_of(result, tmp_path):
    write_report(result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def pictures(page):
    return [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', page)]


def unknown(result, *kept):
    """The result with NaN in every array of floats but those named."""
    arrays = {field.name: getattr(result, field.name) for field in fields(result) if field.name not in kept}
    floats = {name: array for name, array in arrays.items() if getattr(array, "dtype", None) == np.float64}
    return replace(result, **{name: array * np.nan for name, array in floats.items()})


@pytest.fixture
def odd_result(make_result):
    result = make_result(
        6,
        names=ODD_NAMES,
        warnings=("<script>x=1</script>.wav: silent, left out; check its cable",),
        origins=(Origin("take.wav", 0, 48_000, 3.0),) * 6,
        gaps=(Gap(2, 0.1, 0.3, 0.02, 1e-6),),
        settings={"method": "<i id=odd>"},
    )
    result.outliers[1, 2] = True
    return result


@pytest.mark.filterwarnings("error")
def test_names_stay_text_in_the_page_and_its_plots(odd_result, tmp_path):
    page = page_of(odd_result, tmp_path)
    assert not re.search("<script|<b id|<i id", page)
    assert len(pictures(page)) == 3
    for picture in pictures(page):
        texts = [text.strip() for text in picture.itertext()]
        assert {ODD_NAMES[1], ODD_NAMES[4], "é 録音?"} <= set(texts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("verdict", "sounds", "kept"),
    [("coarse", 5, ("start_s", "start_error_s", "times_s")), ("failed", 5, ("times_s",)), ("failed", 0, ())],
)
def test_results_without_geometry(make_result, tmp_path, verdict, sounds, kept):
    result = unknown(make_result(2, sounds, verdict=verdict, noise_s=np.nan), *kept)
    page = page_of(result, tmp_path)
    assert f"<h1>{verdict.capitalize()}</h1>" in page
    assert "No positions were found" in page
    assert not re.search(r"\bnan\b", re.sub('base64,[^"]+', "", page))
    assert plots.layout(result).texts[0].get_text() == "No positions were found"
    assert plots.residuals(result).axes


def test_a_large_table_gives_a_small_page(make_result, tmp_path):
    page = page_of(make_result(100, 1000), tmp_path)
    assert len(page) < 1.5e6
    assert "first 500; result.json has all 1000" in page


def test_plots_show_the_result(odd_result):
    marks = {line.get_label(): line.get_xydata() for line in plots.timeline(odd_result).axes[0].lines}
    assert len(marks["sound"]) == 6 * 12 - 1
    np.testing.assert_allclose(marks["set aside"], [[odd_result.times_s[1, 2] + odd_result.start_s[1], 1]])
    np.testing.assert_allclose(marks["gap"], [[odd_result.start_s[2] + 0.22, 2]])
    mics = plots.layout(odd_result).axes[0].lines[-1]
    np.testing.assert_array_equal(np.transpose(mics.get_data_3d()), odd_result.mic_positions_m)
    brightness = plots.residuals(odd_result).axes[0].images[0].get_array()[..., :3].sum(axis=-1)
    np.testing.assert_array_equal(brightness < 0.25, odd_result.outliers)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on PATH; install it to test the report in a browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield browser
        browser.close()


@pytest.mark.parametrize("width", [1280, 360])
def test_report_in_a_browser(browser, odd_result, tmp_path, width):
    write_report(odd_result, tmp_path / "report.html")
    page = browser.new_page(viewport={"width": width, "height": 740}, offline=True)
    requests, messages = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.goto((tmp_path / "report.html").as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert not messages
    assert page.inner_text("body").startswith("Solved")
    assert page.locator("#warnings li").all_inner_texts() == list(odd_result.warnings)
    assert page.locator("#microphones tbody th").all_text_contents() == list(ODD_NAMES)
    assert page.locator("script, #odd").count() == 0
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 300).length") == 3
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.click("summary")
    assert page.locator("#sounds tbody tr:visible").count() == 12
