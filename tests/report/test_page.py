"""The HTML report, in a real browser."""

import os
import shutil
from pathlib import Path

import pytest

from scenario_protocol import Command, Sensor, Sut, run
from scenario_protocol.api import open_record
from scenario_protocol.report.markdown import verdict_markdown
from scenario_protocol.report.page import verdict_page
from scenario_protocol.scoring.verdict import Verdict
from support import TtcAeb, protocol

HOSTILE = "</script><img src=x onerror=alert(1)> | *b* [l](u) &amp;"
CHILD = "critical-traffic::aeb::CPNCO[constant-v075-day]"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        if os.environ.get("REQUIRE_BROWSER"):
            pytest.fail("no Chromium on PATH")
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        yield playwright.chromium.launch(executable_path=executable, args=quiet)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a run's page, and check afterwards that it neither complained nor fetched anything."""
    page, complaints = browser.new_page(), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("file:", "data:", "blob:")) or complaints.append(request.url)
        ),
    )

    def open_page(*arguments, **options):
        run(*arguments, results=tmp_path / "out", **options)
        Path(path := tmp_path / "page.html").write_text(
            verdict_page(Verdict(open_record(tmp_path / "out"))), "utf-8"
        )
        page.goto(path.as_uri())
        return page, path

    yield open_page
    page.close()
    assert complaints == []


def box(page, user):
    element = page.locator(f'#scene [data-user="{user}"]')
    x = float(element.get_attribute("transform").removeprefix("translate(").split(",")[0])
    return x, element.get_attribute("class")


def test_a_click_opens_the_right_replay_and_scrubbing_moves_the_boxes(visit):
    page, path = visit("critical-traffic", Sut("aeb", TtcAeb))
    assert path.stat().st_size < 10e6
    assert page.locator("button.tile").count() == 295
    page.click(f'button[data-item="{CHILD}"]')
    page.wait_for_selector("dialog[open]")
    assert page.inner_text("#replay-title") == CHILD
    assert page.locator("#plots [data-event]").evaluate_all(
        "all => all.map(each => each.dataset.event)"
    ) == ["detection", "braking", "contact"]
    page.fill("#scrub", "0")
    start, _ = box(page, "ego")
    page.fill("#scrub", "50")
    assert page.inner_text("#clock") == "2.00 s"
    assert box(page, "ego")[0] - start == pytest.approx(2 * 75 / 3.6, abs=0.02)
    assert box(page, "target")[1] == "hidden"
    page.click("#play")
    page.wait_for_selector("#play:text('Play')")
    assert box(page, "ego")[0] == pytest.approx(-(4.358 + 0.298) / 2, abs=0.02)
    assert box(page, "target")[1] == "detected"


def test_a_sweep_has_figures_and_replays_its_worst_cases(visit):
    page, _ = visit(
        protocol({"sweep": {"ego_speed": [10, 40, 30, 20, 35]}}, time_step=0.05), Sut("aeb", TtcAeb)
    )
    assert page.locator("figure img").evaluate("image => image.naturalWidth") > 0
    page.click("button.tile")
    page.wait_for_selector("dialog[open]")
    assert [text.split(",")[0] for text in page.locator("#cases option").all_inner_texts()] == [
        "case 1: ego_speed 40",
        "case 4: ego_speed 35",
        "case 2: ego_speed 30",
    ]
    page.select_option("#cases", index=2)
    assert "start at 108.0 km/h" in page.inner_text("#story")


def test_users_text_stays_text(visit, tmp_path):
    def raises(observation):
        raise ValueError(HOSTILE + "\x1b[2J")

    table = {"name": "<b>s", "description": HOSTILE, "steps": {"ego_speed": 10}}
    page, _ = visit(protocol(table), Sut(HOSTILE, raises))
    assert page.locator("main img, main h4 b").count() == 0
    page.click("button.tile")
    page.wait_for_selector("dialog[open]")
    assert HOSTILE + r"\x1b[2J" in page.inner_text("#story")


def test_users_text_stays_text_in_markdown(tmp_path):
    from markdown_it import MarkdownIt

    run(protocol({"steps": {"ego_speed": 10}}), Sut(HOSTILE, TtcAeb), results=tmp_path)
    rendered = MarkdownIt().enable("table").render(verdict_markdown(Verdict(open_record(tmp_path))))
    assert (
        "&lt;/script&gt;&lt;img src=x onerror=alert(1)&gt; | *b* [l](u) &amp;amp; constant</td>"
        in rendered
    )


def test_signals_are_plotted_and_a_missing_target_is_not_drawn(visit):
    def signalling(observation):
        return Command(signals={HOSTILE[:60]: observation.time * 1e-5})

    table = {"target": "none", "time_limit": 3, "steps": {"ego_speed": 10}}
    page, _ = visit(protocol(table, time_step=0.1), Sut("s", signalling))
    page.click("button.tile")
    page.wait_for_selector("dialog[open]")
    page.fill("#scrub", "20")
    texts = page.locator("#plots text").all_text_contents()
    assert {HOSTILE[:60], "0.00002"} <= set(texts)
    assert not any(each.startswith("target") for each in texts)
    assert not page.locator('#scene [data-user="target"]').is_visible()


def test_the_replay_draws_the_road_and_plots_the_steering(visit):
    table = protocol({"steps": {"ego_speed": 10}}, time_step=0.1)
    page, _ = visit(table, Sut("s", lambda now: Command(steering=0.035)))
    page.click("button.tile")
    page.wait_for_selector("dialog[open]")
    assert page.locator("#scene .line").count() == 5
    assert page.locator("#scene .line.edge").count() == 2
    assert {"Steering (°)", "commanded 2.0"} <= set(page.locator("#plots text").all_text_contents())


def test_a_replay_shows_a_ghost_and_the_page_production_cars(visit):
    haunted = Sut("aeb", lambda now: None, sensors=[Sensor.lidar(ghost_rate=100, ghost_time=100)])
    page, _ = visit("fmvss-127", haunted, select="lead-stopped[constant-v040", time_step=0.05)
    assert "2 of 30" in page.locator("#production-cars").inner_text()
    page.locator("button.tile:enabled").click()
    ghost = page.locator("#scene .ghost")
    page.locator("#scrub").fill("0")
    assert ghost.is_hidden()
    page.locator("#scrub").fill("20")
    assert ghost.is_visible()
    assert page.locator("#ghost-key").is_visible()
