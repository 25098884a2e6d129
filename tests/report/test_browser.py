"""The report in headless Chromium. Every test also fails on a console error or a request."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import toral
from toral import SparseToroidalCoordinates, datasets
from toral.datasets.in_time import pulse_and_breath

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
FLAGS = [
    "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-sync",
    "--disable-component-update", "--enable-unsafe-swiftshader",
]  # fmt: skip
CAMERA = "_fullLayout.scene._scene.getCamera().eye"
MARKUP = "</script><img src=x onerror=alert(1)><!-- {{ 7 * 7 }} &amp; <b>é</b>"

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no chromium on PATH to open the report")


@pytest.fixture(scope="module")
def window():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=FLAGS)
        context = browser.new_context(viewport={"width": 1100, "height": 1300}, offline=True)
        context.new_page()  # A blank tab keeps the window, which is slow to open, between tests.
        yield context
        browser.close()


@pytest.fixture
def show(window, tmp_path):
    path, faults = tmp_path / "report.html", []
    page = window.new_page()
    page.set_default_timeout(30_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: request.url.startswith(path.as_uri()) or faults.append(request.url),
    )

    def write_and_open(model=None, X=None, webgl=True, **options):
        if model is not None:
            toral.write_report(model, X, path, **options)
        if not webgl:
            page.add_init_script(
                """const get = HTMLCanvasElement.prototype.getContext;
                HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
                  return kind.includes("webgl") ? null : get.call(this, kind, ...rest);
                };"""
            )
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield write_and_open
    page.close()
    assert not faults


def pixel(page, view, x, y):
    """Where a flat view draws the point (x, y), from its ranges and its plotting area."""
    page.locator(f"#{view}").scroll_into_view_if_needed()
    area = page.locator(f"#{view} .nsewdrag").first.bounding_box()
    (left, right), (low, high) = (read(page, view, f"layout.{a}axis.range") for a in "xy")
    return (
        area["x"] + area["width"] * (x - left) / (right - left),
        area["y"] + area["height"] * (high - y) / (high - low),
    )


def read(page, view, path):
    return page.evaluate(f"document.getElementById('{view}').{path}")


def drag(page, first, *rest):
    page.mouse.move(*first)
    page.mouse.down()
    for place in rest:
        page.mouse.move(*place, steps=2)
    page.mouse.up()


def card(page):
    page.wait_for_selector("#card")
    texts = page.locator("#facts > *").all_text_contents()
    return dict(zip(texts[::2], texts[1::2], strict=True))


def test_the_controls_and_the_links_between_views(show):
    X, _ = datasets.torus(1500, n_components=3)
    model = SparseToroidalCoordinates(3, landmarks=500).fit(X)
    page, angles = show(model, X), np.degrees(model.transform(X))
    assert read(page, "space", "data[1].type") == "scatter3d"
    buttons = page.locator(".modebar-btn").evaluate_all("all => all.map(b => b.dataset.title)")
    assert not [name for name in buttons if "share" in name.lower() or "cloud" in name.lower()]

    page.select_option("#color", label="angle 3")
    for view in ("space", "torus", "along"):
        assert np.allclose(read(page, view, "data[1].marker.color"), angles[:, 2], atol=0.06)
    wheel = read(page, "space", "data[1].marker.colorscale")
    page.check("#bands")
    assert len(read(page, "space", "data[1].marker.colorscale")) > len(wheel)
    page.select_option("#up", label="angle 3")
    assert np.allclose(read(page, "torus", "data[1].y"), angles[:, 2], atol=0.06)

    before = read(page, "space", CAMERA)
    box = page.locator("#space").bounding_box()
    drag(page, (box["x"] + 200, box["y"] + 200), (box["x"] + 300, box["y"] + 260))
    page.wait_for_function(f"Math.abs(element('space').{CAMERA}.x - {before['x']}) > 0.5")

    drag(page, *(pixel(page, "torus", *at) for at in [(90, 90), (270, 90), (270, 270), (90, 270)]))
    page.wait_for_selector("#clear")
    chosen, reach = read(page, "space", "data[1].customdata"), np.abs(angles[:, ::2] - 180).max(1)
    assert set(np.flatnonzero(reach < 87)) <= set(chosen) <= set(np.flatnonzero(reach < 93))
    assert page.inner_text("#selection") == f"{len(chosen)} of 1,500 selected"
    assert abs(read(page, "space", CAMERA)["x"] - before["x"]) > 0.5  # a redraw keeps the turn
    page.click("#clear")
    assert len(read(page, "along", "data[1].x")) == 1500

    page.click("#close-up")
    assert read(page, "along", "layout.xaxis.range") == pytest.approx([0, 500], abs=10)
    drag(page, pixel(page, "along", 100, 180), pixel(page, "along", 200, 180))
    page.wait_for_selector("#clear")
    chosen = read(page, "torus", "data[1].customdata")
    assert (min(chosen), max(chosen), len(chosen)) == pytest.approx((100, 200, 100), abs=3)
    page.click("#all-rows")
    assert read(page, "along", "layout.xaxis.range[1]") > 1499
    page.click("#copy")
    assert page.evaluate("String(getSelection())").endswith("model.fit_transform(X)")


def test_hovering_names_the_row_and_shows_its_frame_and_text_stays_text(show):
    turns = np.arange(40) * 2 * np.pi / 40
    colors = np.rint(128 + 100 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]).astype(np.uint8)
    frames = np.tile(colors[:, None, None], (1, 16, 16, 1))
    model = SparseToroidalCoordinates().fit(frames.reshape(40, -1))
    labels = {MARKUP: [f"{i}{MARKUP}" for i in range(40)]}
    page = show(model, frames, title=MARKUP, labels=labels, notes=[MARKUP], command=MARKUP)
    assert {page.title(), *map(page.inner_text, ["#title", "#notes", "#command"])} == {MARKUP}
    assert sum(read(page, "circle", "data[0].r")) == 40

    angle = np.degrees(model.transform(frames.reshape(40, -1)))[13, 0]
    page.mouse.move(*(place := pixel(page, "along", 13, angle)))
    assert card(page) == {"row": "13", MARKUP: f"13{MARKUP}", "angle 1": f"{angle:.1f}°"}
    shown = read(page, "frame", "getContext('2d').getImageData(8, 8, 1, 1).data.slice(0, 3)")
    assert np.allclose(list(shown), colors[13], atol=4)
    ring = page.locator("#along .ring").bounding_box()
    assert (ring["x"] + 8, ring["y"] + 8) == pytest.approx(place, abs=2)
    page.wait_for_function("element('space').data[2].x[0] === data.positions[0][13]")
    assert page.locator("img, b").count() == 0
    page.mouse.move(5, 5)
    page.wait_for_selector("#card", state="hidden")


def test_columns_colour_the_points_and_the_names_of_features_stay_text(show):
    X, known = datasets.torus(300, n_components=1, n_features=8)
    table = pd.DataFrame(X, columns=[f"<b>{j}</b>&amp;" for j in range(8)])
    kinds = np.where(np.arange(300) % 3, "<b>x</b>", "y")
    labels = {"id": [f"c{i}" for i in range(300)], MARKUP: kinds, "measured": known[:, 0]}
    page = show(toral.ToroidalCoordinates().fit(table), table, webgl=False, labels=labels)
    offered = ["angle 1", "row number", "uncertainty of angle 1", MARKUP, "measured"]
    assert page.locator("#color option").all_text_contents() == offered
    assert set(page.locator("#heat .ytick").all_text_contents()) == set(table)
    assert {t.split(" ")[0] for t in page.locator(".annotation").all_text_contents()} < set(table)
    assert np.allclose(read(page, "against", "data[1].x"), known[:, 0])

    page.select_option("#color", index=4)
    assert read(page, "space", "data[1].marker.cmax") == 2 * np.pi
    page.select_option("#color", index=3)
    page.select_option("#column", index=0)
    assert read(page, "space", "data[1].marker.color") == (kinds == "y").tolist()
    for names in ("#key span", "#against .xtick"):
        assert page.locator(names).all_text_contents() == ["<b>x</b>", "y"]
    assert page.locator("img, b").count() == 0

    assert len(read(page, "space", "data[2].x")) > 3
    page.uncheck("#loops")
    assert read(page, "space", "data.length") == 2
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= innerWidth")


def test_a_series_shows_its_signal_its_periods_and_each_waveform(show):
    X = pulse_and_breath()[0][:3000]
    model = toral.TemporalCoordinates(rate=50, period=[0.87, 3.8]).fit(X)
    page = show(model, X, webgl=False, time_unit="<b>s</b>")
    assert page.text_content("#along .xtitle") == "time from the first row (<b>s</b>)"
    assert read(page, "along", "layout.xaxis.range[1]") == pytest.approx(8 * 0.87, rel=0.1)
    assert np.allclose(read(page, "along", "data.at(-1).y"), X[:, 0], atol=1e-3)
    low, high, _ = read(page, "along", "data[4].y.slice(0, 3)")
    assert high - low == pytest.approx(3.29 * np.degrees(model.uncertainty(X)[0, 0]), abs=0.11)
    assert np.mean(read(page, "periods", "data[1].y")) == pytest.approx(3.8, rel=0.05)
    assert page.get_by_text("The mean waveform").is_visible()
    pulse = np.ptp(read(page, "curves", "data[2].y"))
    page.select_option("#followed", label="angle 2")
    assert np.ptp(read(page, "curves", "data[2].y")) < 0.8 < pulse


def test_distances_in_a_browser_without_webgl(show):
    X, _ = datasets.torus(1200)
    model = SparseToroidalCoordinates(2, landmarks=200, metric="precomputed").fit(D := cdist(X, X))
    page = show(model, D, webgl=False)
    assert "no WebGL" in page.inner_text("#turning")
    assert page.locator("#space .point").count() == page.locator("#torus .point").count() == 1200
    page.mouse.move(*pixel(page, "torus", 180, 180))
    row = int(card(page)["row"].replace(",", ""))
    assert np.allclose(np.degrees(model.transform(D[[row]])), 180, atol=20)
    assert page.locator(".ring").count() == 4


def test_a_model_with_no_circle_says_what_to_try(show):
    X = np.random.default_rng(0).normal(size=(400, 4))
    with pytest.warns(toral.NoCircleWarning):
        model = toral.ToroidalCoordinates().fit(X)
    page = show(model, X)
    assert page.inner_text("h1") == "No circle was found"
    assert "groups=" in page.inner_text("#advice")
    assert page.locator("#color option").all_text_contents() == ["best guess", "row number"]
    assert page.locator("#heat, #curves").count() == 0
    assert page.locator("#diagram .point").count() == len(model.diagram_)


def test_a_series_of_dates_is_drawn_at_its_dates_and_its_ring_is_linked(show):
    level = np.cos(np.arange(900) / 2) + np.random.default_rng(0).normal(0, 0.2, 900)
    tide = pd.Series(level, pd.date_range("2020-03-01", periods=900, freq="h"), name="level")
    page = show(toral.TemporalCoordinates().fit(tide), tide, webgl=False)
    assert read(page, "along", "data[1].x[25]") == "2020-03-02T01:00:00.000"
    assert read(page, "periods", "data[0].x[0]").startswith("2020-03-01")
    corners = [(0, 0), (1.05, 0), (1.05, 1.05), (0, 1.05)]
    drag(page, *(pixel(page, "rings", *at) for at in corners))
    page.wait_for_selector("#clear")
    assert np.median(read(page, "along", "data[1].y")) == pytest.approx(45, abs=10)


@pytest.fixture(scope="module")
def torus():
    X, _ = datasets.torus(800)
    return toral.ToroidalCoordinates().fit(X), X


@pytest.fixture(scope="module")
def swelling():
    """A rhythm that is five times as loud at its end."""
    rows = np.arange(3000)
    X = np.cos(rows / 4) * (1 + rows / 750) + np.random.default_rng(0).normal(0, 0.1, 3000)
    return toral.TemporalCoordinates(1).fit(X), X


def chosen_rows(page):
    page.wait_for_selector("#clear")
    return set(page.evaluate("[...state.selected]"))


def test_every_ring_follows_the_menu_and_the_menus_come_back_with_their_plots(show, torus):
    page, angles = show(*torus, webgl=False), np.degrees(torus[0].transform(torus[1]))
    page.select_option("#color", label="angle 2")
    page.select_option("#followed", label="angle 2")
    page.select_option("#across", label="angle 2")
    for _ in range(2):
        assert page.input_value("#color") == page.input_value("#followed") == "1"
        for path in ("data[1].marker.color", "data[3].marker.color"):
            assert np.allclose(read(page, "rings", path), angles[:, 1], atol=0.06)
        assert np.allclose(read(page, "torus", "data[1].x"), angles[:, 1], atol=0.06)
        assert "angle 2" in page.locator("#curves text").all_text_contents()
        page.goto("about:blank")
        page.go_back()
        page.wait_for_selector("body[data-ready]")


def test_the_histogram_counts_every_row_of_a_sampled_series_and_follows_the_menu(show):
    rng = np.random.default_rng(0)
    heading = rng.normal(0, 0.2, (4500, 1)).cumsum(axis=0)
    heading[2000:2500] = heading[2000]  # a rest, just where the page shows every row
    X = np.cos(heading - np.arange(8) * np.pi / 4) + rng.normal(0, 0.1, (4500, 8))
    model = toral.TemporalCoordinates().fit(X)
    angle = np.degrees(model.transform(X))[:, 0]
    labels = {"side": np.where(angle < 180, "left", "right")}
    page = show(model, X, webgl=False, max_points=1500, labels=labels)
    counts = np.histogram(angle, 36, (0, 360))[0]
    assert read(page, "circle", "data[0].r") == counts.tolist()
    assert np.allclose(read(page, "circle", "data[0].marker.color"), np.arange(5, 360, 10), atol=5)
    page.select_option("#color", label="row number")
    assert 1900 < read(page, "circle", f"data[0].marker.color[{counts.argmax()}]") < 2600
    page.select_option("#color", label="side")
    assert np.allclose(read(page, "circle", "data[0].r")[1:17], counts[1:17])
    assert not any(read(page, "circle", "data[0].r")[19:35])


def test_the_histogram_of_sampled_points_weighs_the_consecutive_rows_fairly(show):
    turn = np.linspace(0, 2 * np.pi, 20_000)
    X = np.c_[np.cos(turn), np.sin(turn)]
    page = show(toral.ToroidalCoordinates().fit(X), X, webgl=False, max_points=4000)
    assert np.allclose(read(page, "circle", "data[0].r"), 20_000 / 36, rtol=0.35)


def test_a_straight_drag_selects_a_box_or_a_band(show, torus):
    page, angles = show(*torus, webgl=False), np.degrees(torus[0].transform(torus[1]))
    for start, end, reach in [
        ((90, 90), (270, 270), np.abs(angles - 180).max(axis=1)),
        ((90, 40), (270, 41), np.abs(angles[:, 0] - 180)),
    ]:
        drag(page, pixel(page, "torus", *start), pixel(page, "torus", *end))
        chosen = chosen_rows(page)
        assert set(np.flatnonzero(reach < 87)) <= chosen <= set(np.flatnonzero(reach < 93))
        page.click("#clear")


def test_the_raw_signal_selects_zooms_and_stays_whole(show, swelling):
    page = show(*swelling, webgl=False)

    def wait_for_span(low, high):
        near = "(end, i) => Math.abs(end - ends[i]) < 0.02 * (ends[1] - ends[0])"
        span = "element('along').layout.xaxis.range"
        page.wait_for_function(f"ends => {span}.every({near})", arg=[low, high])

    low, high = read(page, "along", "layout.xaxis.range")
    page.click("#close-up")
    wait_for_span(low + (high - low) / 4, high - (high - low) / 4)
    page.evaluate("Plotly.relayout('along', {'xaxis.range': [2000, 2800]}).then(() => 0)")
    page.wait_for_function("element('along').layout.yaxis2.range[1] > 4.6")
    page.click("#close-up")
    wait_for_span(2200, 2600)
    signal = page.locator("#along .nsewdrag").last.bounding_box()
    ends = (pixel(page, "along", x, 0)[0] for x in (2300, 2400))
    drag(page, *((x, signal["y"] + signal["height"] / 2) for x in ends))
    chosen = chosen_rows(page)
    assert (min(chosen), max(chosen), len(chosen)) == pytest.approx((2300, 2400, 100), abs=3)
    page.click("#close-up")
    wait_for_span(2300, 2400)
    page.hover("#along")
    page.click("#along [data-title='Zoom out']")
    wait_for_span(2249, 2451)


def test_a_drag_along_dates_selects_those_rows(show):
    tide = pd.Series(np.cos(np.arange(400) / 2), pd.date_range("2020-03-01", periods=400, freq="h"))
    page = show(toral.TemporalCoordinates().fit(tide), tide, webgl=False)
    page.click("#all-rows")
    area = page.locator("#along .nsewdrag").last.bounding_box()
    drag(page, *((area["x"] + share * area["width"], area["y"] + 20) for share in (1 / 4, 1 / 2)))
    chosen = chosen_rows(page)
    assert (min(chosen), max(chosen)) == pytest.approx((98, 199), abs=2)


def test_the_wheel_and_a_swipe_scroll_the_page_and_a_phone_shows_each_verdict(show, torus):
    page = show(*torus)
    page.hover("#space")
    before = page.evaluate("scrollY")
    page.mouse.wheel(0, 200)
    page.wait_for_function(f"scrollY > {before}")

    page.set_viewport_size({"width": 400, "height": 800})
    phone = page.context.new_cdp_session(page)
    phone.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    page.reload()
    page.wait_for_selector("body[data-ready]")
    for view in ("rings", "torus", "space", "diagram", "along"):
        page.evaluate(f"element('{view}').scrollIntoView({{block: 'center'}})")
        before = page.evaluate("scrollY")
        for step, kind in enumerate(["touchStart", *["touchMove"] * 5, "touchEnd"]):
            finger = [{"x": 210, "y": 400 + 15 * step}] * (kind != "touchEnd")
            phone.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": finger})
        page.wait_for_function(f"scrollY < {before} - 30")
    for cell in page.locator("#evidence td:nth-last-child(-n+2)").all():
        assert cell.bounding_box()["x"] + cell.bounding_box()["width"] <= 400


def test_a_tuning_curve_gives_its_value(show, swelling):
    page = show(*swelling, webgl=False)
    page.mouse.move(*pixel(page, "curves", 0, 0))
    value = page.locator("#curves .hovertext").text_content().split()[0]
    assert float(value) == pytest.approx(3, abs=0.1)


def test_the_ring_is_on_the_first_screen_and_the_page_names_the_epoch(show, command, tmp_path):
    rng = np.random.default_rng(0)
    heading = rng.normal(0, 0.15, (5000, 1)).cumsum(axis=0)
    bins, units = np.nonzero(
        rng.random((5000, 16)) < np.exp(3 * np.cos(heading - np.arange(16) * np.pi / 8) - 3)
    )
    pd.DataFrame({"spike_time": (bins + 0.5) / 25, "unit": units}).to_csv("a.csv", index=False)
    assert command("fit a.csv --during 20:200 -o b.csv --report report.html").code == 0
    page = show()
    assert "20:200" in page.inner_text("header")
    assert "0.04 s" in page.inner_text("#footnotes")
    assert page.locator("#rings").bounding_box()["y"] < 500
    command("fit a.csv --during 20:23 -o b.csv --report report.html")
    page = show()
    assert "--components" in page.inner_text("#advice")
    assert not re.search(r"n_components|Coordinates|[a-z]=", page.inner_text("body"))
