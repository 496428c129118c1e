"""The HTML report, in a real browser."""

import os
import shutil
from pathlib import Path

import pytest

from scenario_protocol import Command, Sensor, Sut, run
from scenario_protocol.api import open_record
from scenario_protocol.report.markdown import verdict_markdown
from scenario_protocol.report.page import link_to, verdict_page
from scenario_protocol.scoring.verdict import Verdict
from support import TtcAeb, protocol

HOSTILE = "</script><img src=x onerror=alert(1)> | *b* [l](u) &amp;"
CHILD = "critical-traffic::aeb::CPNCO[constant-v075-day]"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        # On macOS and Windows, Chrome is not on the PATH.
        place = {"executable_path": executable} if executable else {"channel": "chrome"}
        try:
            started = playwright.chromium.launch(args=quiet, **place)
        except Error:
            if executable or os.environ.get("REQUIRE_BROWSER"):
                raise
            pytest.skip("needs Chromium or Chrome")
        yield started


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


def box(page, user, scene="#scene"):
    element = page.locator(f'{scene} [data-user="{user}"]')
    x = float(element.get_attribute("transform").removeprefix("translate(").split(",")[0])
    return x, element.get_attribute("class")


def test_a_click_opens_the_right_replay_and_scrubbing_moves_the_boxes(visit):
    page, _ = visit("critical-traffic", Sut("aeb", TtcAeb), select="CPNCO[")
    assert page.locator("button.tile").count() == 8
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
    assert page.locator("#only-worst").is_visible()
    page.select_option("#cases", index=2)
    assert "start at 108.0 km/h" in page.inner_text("#story")


def test_users_text_stays_text(visit, tmp_path):
    def raises(observation):
        raise ValueError(HOSTILE + "\x1b[2J")

    table = {"name": "<b>s", "description": HOSTILE, "steps": {"ego_speed": 10}}
    page, _ = visit(protocol(table), Sut(HOSTILE, raises))
    assert page.locator("main img, main h3 b").count() == 0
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


TWO_SCENARIOS = protocol(
    {"name": "gentle", "description": "A slow one", "steps": {"ego_speed_kph": 36}},
    {"name": "ladder", "ladder": "ego_speed_kph", "steps": {"ego_speed_kph": [36, 72, 108]}},
    time_step=0.05,
)
THREE_SUTS = [
    Sut("late", lambda: TtcAeb(1.2 + 1e-6)),
    Sut("early", lambda: TtcAeb(2.5)),
    Sut("short-sighted", lambda: TtcAeb(2.5), sensors=[Sensor(range=18)]),
]
LATE = "p::late::ladder[constant-v108]"


def test_the_page_leads_with_the_worst_crashes_and_can_be_filtered(visit):
    page, _ = visit(TWO_SCENARIOS, THREE_SUTS)
    assert page.locator("h2").all_inner_texts()[:3] == ["Worst crashes", "Scores", "Scenarios"]
    causes, names = page.locator(".cause > b:visible"), page.locator("article h3:visible")
    assert causes.all_inner_texts() == ["seen too late", "seen but braked late"]
    assert names.all_inner_texts() == ["ladder", "gentle"]
    page.fill("#filter", "Braked LATE")
    assert (causes.all_inner_texts(), names.count()) == (["seen but braked late"], 1)
    page.uncheck("[value=late]")
    assert (causes.count(), page.locator("#no-match").is_visible()) == (0, True)
    page.fill("#filter", "slow")
    assert names.all_inner_texts() == ["gentle"]
    assert page.locator("article:visible .point").count() == 2
    assert page.locator("button.tile:visible").count() == 2


def test_a_night_that_repeats_its_day_shows_only_when_asked_for(visit):
    table = protocol({"steps": {"ego_speed": 30, "light": ["day", "night"]}}, time_step=0.1)
    page, _ = visit(table, Sut("aeb", TtcAeb))
    assert page.locator(".crashes a:visible").all_inner_texts() == ["s at 108 km/h"]
    page.fill("#filter", "aeb night")
    assert page.locator(".crashes a:visible").all_inner_texts() == ["s at 108 km/h, night"]
    assert page.locator("article").is_visible()


def test_a_plot_has_each_sut_and_the_passive_car_at_their_impact_speeds(visit):
    page, _ = visit(TWO_SCENARIOS, THREE_SUTS)
    plot = page.locator("article .ladder").first
    assert (plot.locator(".curve").count(), plot.locator(".point").count()) == (3, 9)

    def height(item):
        place = plot.locator(f'[data-item="{item}"]').get_attribute("transform")
        return float(place.rstrip(")").split(",")[1])

    floor = height("p::early::ladder[constant-v108]")
    passive = float(plot.locator(".passive").get_attribute("d").split(",")[-1])
    # From a TTC of 1.2 s at 30 m/s, 9 m/s² leaves √252 m/s.
    assert (floor - height(LATE)) / (floor - passive) == pytest.approx(252**0.5 / 30, abs=0.002)
    plot.locator(f'[data-item="{LATE}"]').click()
    page.wait_for_selector("dialog[open]")
    assert page.inner_text("#replay-title") == LATE


def test_an_items_link_plays_two_suts_on_one_clock(visit):
    page, path = visit(TWO_SCENARIOS, THREE_SUTS)
    page.goto("about:blank")
    page.goto(path.as_uri() + link_to(LATE))
    page.wait_for_selector("dialog[open]")
    assert page.locator("#scene-beside").is_hidden()
    page.select_option("#beside", "early")
    page.wait_for_selector("#scene-beside .ego")
    page.reload()
    page.wait_for_selector("#scene-beside .ego")
    assert "early: avoided" in page.inner_text("#view-beside")
    page.fill("#scrub", "50")
    assert page.inner_text("#clock") == "2.50 s"
    # By then the early one has braked at 9 m/s² for 0.95 or 1 s, and the late one not yet.
    assert 4.0 < box(page, "ego")[0] - box(page, "ego", "#scene-beside")[0] < 4.51
    assert page.get_attribute("#scene", "viewBox") == page.get_attribute("#scene-beside", "viewBox")
    page.click("#close")
    page.wait_for_url(path.as_uri())


@pytest.mark.parametrize("sensor_height", [0.3, 1.45, 3])
def test_the_shadow_covers_the_target_when_the_simulation_hides_it(visit, sensor_height):
    sut = Sut("aeb", lambda now: None, sensors=[Sensor(z=sensor_height)])
    page, _ = visit("critical-traffic", sut, select="CPNCO[constant-v045-day", time_step=0.05)
    page.locator("button.tile:enabled").click()
    page.wait_for_selector("dialog[open]")
    frames = page.evaluate(
        """() => [...Array(Number(scrub.max)).keys()].map((frame) => {
            scrub.value = frame;
            scrub.oninput();
            const target = document.querySelector("#scene [data-user=target]");
            const { x, y } = target.querySelector("rect").getBBox();
            const place = target.transform.baseVal.consolidate().matrix;
            const shaded = [[x, y], [-x, y], [x, -y], [-x, -y], [0, 0]].every((corner) =>
                [...document.querySelectorAll("#scene .shadow path")].some((side) =>
                    side.isPointInFill(new DOMPoint(...corner).matrixTransform(place))));
            return [shaded, target.getAttribute("class") === "hidden"];
        })"""
    )
    assert {hidden for _, hidden in frames} == {True, False}
    assert sum(shaded != hidden for shaded, hidden in frames) <= 1


def test_changes_against_the_baseline_come_first_and_nothing_is_wider_than_a_phone(
    browser, project, pytester, monkeypatch
):
    project("--scenario-update-baseline")
    monkeypatch.setenv("AEB_TTC", "1")
    assert project("--scenario-html=page.html").ret == 1
    page = browser.new_page(viewport={"width": 360, "height": 700})
    page.goto((pytester.path / "page.html").as_uri())
    assert page.inner_text("main").startswith("Against the baseline\n\n3 worse, 0 improved")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("link", name="Replay").first.click()
    page.wait_for_selector("dialog[open]")
    assert page.inner_text("#replay-title") == "small::aeb::slow[constant-v20ms]"
    assert page.evaluate("dialog.scrollWidth <= dialog.clientWidth")
    page.close()
