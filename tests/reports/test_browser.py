"""The report in headless Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.reports.examples import HOSTILE, LABELS, combined, example, hostile, oscillating

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]
LINES = '[data-chart="response"] .scatterlayer .trace'
TIME_RANGES = """() => [...document.querySelectorAll('#case-1 .timed .plot')]
    .map(plot => plot._fullLayout.xaxis.range)"""
RESIZED = """(selector) => [...document.querySelectorAll(selector)]
    .every(plot => Math.abs(plot._fullLayout.width - plot.clientWidth) <= 1)"""
# Any text, in the page or in a plot, that reaches beyond the box it belongs to.
CUT_OFF = """() => [...document.querySelectorAll('.plot .main-svg text, td, dd, li, h2')]
    .filter(element => {
        const inner = element.getBoundingClientRect();
        const outer = element.closest('.plot, section').getBoundingClientRect();
        return inner.width && (inner.left < outer.left - 1 || inner.right > outer.right + 1);
    }).map(element => element.textContent)"""


def no_browser(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        no_browser("playwright is not installed")
    with sync_playwright() as playwright:
        candidates = [shutil.which(name) for name in ("chromium", "chromium-browser")]
        candidates += [playwright.chromium.executable_path, shutil.which("google-chrome")]
        path = next((path for path in candidates if path and Path(path).exists()), None)
        if path is None:
            no_browser("there is no Chromium: run `playwright install chromium`")
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield launched
        launched.close()


@contextmanager
def opened(browser, result, folder, width=1366):
    """The report with its first case drawn. Any error, dialog or request fails the test."""
    result.save(folder)
    address, problems = (folder / "report.html").as_uri(), []

    def block(route):
        if route.request.url == address:
            route.continue_()
        else:
            problems.append(route.request.url)
            route.abort()

    with browser.new_context(viewport={"width": width, "height": 768}, offline=True) as context:
        context.set_default_timeout(120_000)  # A busy machine is no failure.
        context.route("**/*", block)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.goto(address)
        page.wait_for_function(
            "[...document.querySelectorAll('#case-1 .plot')].every(p => p.querySelector('.trace'))"
        )
        yield page
    assert problems == []


@pytest.mark.slow
def test_plots_are_drawn_toggled_and_zoomed_together(browser, tmp_path):
    with opened(browser, example(), tmp_path) as page:
        assert page.locator(".case .plot").count() == 7
        lines, points = page.locator(LINES), page.locator('[data-chart="tradeoff"] .point')
        assert (lines.count(), points.count()) == (5 * 5 + 2, 5)
        toggle = page.get_by_role("button", name="mpc")
        toggle.click()
        assert (lines.count(), points.count()) == (4 * 5 + 2, 4)
        assert toggle.get_attribute("aria-pressed") == "false"
        toggle.click()
        assert (lines.count(), points.count()) == (5 * 5 + 2, 5)

        area = page.locator('[data-chart="response"] .nsewdrag[data-subplot="x2y"]')
        area.hover(position={"x": 300, "y": 100})
        page.mouse.down()
        area.hover(position={"x": 600, "y": 100}, force=True)
        page.mouse.up()
        page.wait_for_function(f"({TIME_RANGES})().every(range => range[0] > 0)")
        ((start, end),) = set(map(tuple, page.evaluate(TIME_RANGES)))
        assert 50 < start < end < 300
        page.locator('[data-chart="response"] [data-title="Reset axes"]').click()
        page.wait_for_function(f"({TIME_RANGES})().every(([a, b]) => a == 0 && b == 400)")


@pytest.mark.slow
def test_the_first_screen_holds_the_winner_the_ranking_and_the_response(
    browser, tmp_path, monkeypatch
):
    # The charts further down take most of the time, and one is enough.
    monkeypatch.setattr("reports.page.render.charts_of", lambda signals: signals.accumulated())
    small = {"inputs": ["u"], "rows": 40}
    four = combined(*(example(f"room4-design-case-{n}", **small) for n in range(4)))
    labels = [f"a-controller-with-a-long-name-{n}" for n in range(10)]
    one = example(labels=labels, sees={labels[9]: "forecast"}, **small)
    one.run["cases"][0]["description"] *= 5
    for result, winner in ((four, LABELS[0]), (oscillating(one, labels[0]), labels[1])):
        with opened(browser, result, tmp_path / winner) as page:
            for width in (1366, 390):
                page.set_viewport_size({"width": width, "height": 768})
                page.wait_for_function(f"({RESIZED})('.glance .plot')")
                cards = page.locator(".answer").all()
                assert len(cards) == len(result.run["cases"])
                for card in cards:
                    assert card.locator(".verdict strong").first.inner_text() == winner
                    assert card.locator(".bars i").count() >= 5
                    assert card.locator(".glance .trace").count() >= 6
                    for part in (".verdicts", ".bars", ".glance .plot"):
                        box = card.locator(part).bounding_box()
                        assert box["y"] + box["height"] <= 768
                        assert box["x"] + box["width"] <= width
            if result is one:
                assert page.locator(".bars mark").all_inner_texts() == ["oscillating"]
                first, second = (bar.bounding_box() for bar in page.locator(".bars i").all()[:2])
                assert first["width"] / second["width"] == pytest.approx(200 / 300, rel=0.01)


@pytest.mark.slow
def test_names_stay_text(browser, tmp_path):
    with opened(browser, hostile(), tmp_path) as page:
        ranking = page.get_by_role("region", name="Scores with the tuned settings")
        labels = ranking.locator("td.label").all_inner_texts()
        assert labels == [f"{HOSTILE[0]} not robust", *HOSTILE[1:]]
        assert page.locator(".bars .name").all_inner_texts() == list(HOSTILE[:8])
        assert HOSTILE[0] in ranking.locator("thead").inner_text()
        assert page.locator(".toggles button").all_inner_texts() == list(HOSTILE[:-1])
        rows = page.locator('[data-chart="compute-time"] .ytick text')
        assert rows.all_text_contents() == list(HOSTILE[:-1])
        assert f"007 failed (error): {HOSTILE[0]}" in page.locator(".warnings").inner_text()
        page.locator('[data-chart="response"] .nsewdrag[data-subplot="x2y"]').hover()
        page.wait_for_selector(".hoverlayer .legendtext")
        hovered = " ".join(page.locator(".hoverlayer .legendtext").all_text_contents())
        assert all(f"{name}: " in hovered for name in HOSTILE[:-1])


@pytest.mark.slow
def test_later_cases_are_drawn_on_arrival_and_nothing_is_cut_off(browser, tmp_path):
    labels = [f"a-controller-with-a-name-that-goes-on-and-on-and-on-{n}" for n in range(3)]
    result = combined(
        example("dead", failed=LABELS),
        example("room", sees={"mpc": "forecast"}, failed=["baton-reset"], inputs=["heat"]),
        example("long" * 20, labels, inputs=["valve" * 12], outputs=("T", "H"), prices=False),
    )
    result.metrics.loc[9, ["fallbacks", "clipped_steps"]] = 12
    with opened(browser, result, tmp_path, width=390) as page:
        assert page.locator(f"#case-3 {LINES}").count() == 0
        page.locator("#case-3 .toggles button").first.dispatch_event("click")
        page.locator("#case-3 .plot").first.scroll_into_view_if_needed()
        page.wait_for_selector(f"#case-3 {LINES}")
        assert page.locator(f"#case-3 {LINES}").count() == 2 * 3 + 3
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator(".plot:not(.js-plotly-plot)").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate(CUT_OFF) == []
        page.set_viewport_size({"width": 1366, "height": 768})
        page.wait_for_function(f"({RESIZED})('.plot')")
        assert page.evaluate(CUT_OFF) == []
