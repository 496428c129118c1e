"""Make the pictures in docs/images. The screenshots need Chromium."""

from __future__ import annotations

import html
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright
from rich.console import Console
from rich.terminal_theme import MONOKAI
from rich.text import Text

from scenario_protocol import run
from scenario_protocol.cli import main as command

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
REPLAYED = "critical-traffic::radar-camera::CPNCO[constant-v075-day]"


def demo(page: Page, folder: Path) -> None:
    report = folder / "demo.html"
    printed = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-qq",
            "--color=yes",
            "--scenario-protocol",
            f"--scenario-html={report}",
        ],
        cwd=ROOT / "example_suts" / "python_aeb",
        env=os.environ | {"COLUMNS": "80"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    console = Console(record=True, width=80, quiet=False, file=(folder / "log").open("w"))
    console.print(Text.from_ansi(printed[printed.index("885 cases, backend") :]))
    style = html.escape(
        "display: inline-block; margin: 0; padding: 16px; font: 13px/1.25 monospace"
    )
    frame = (
        f'<pre style="{style}; color: {{foreground}}; background: {{background}}">{{code}}</pre>'
    )
    page.set_content(console.export_html(theme=MONOKAI, code_format=frame, inline_styles=True))
    page.locator("pre").screenshot(path=IMAGES / "terminal.png")

    page.goto(report.as_uri())
    tile = page.locator('button[data-item$="camera-only::CBNAO[constant-v045-day]"]')
    tile.evaluate("tile => tile.scrollIntoView({ block: 'center' })")
    page.screenshot(path=IMAGES / "steps.png")
    page.click(f'button[data-item="{REPLAYED}"]')
    page.wait_for_selector("dialog[open]")
    page.fill("#scrub", "54")
    page.locator("dialog").screenshot(path=IMAGES / "replay.png")


def study(folder: Path) -> None:
    run("parametrization-study", "reference", results=folder / "study")
    command(["figures", str(folder / "study"), "--format=png"])
    for name in ("priority", "impact-speed", "time"):
        figure = folder / "study" / "figures" / f"parametrization-study-crossing-{name}.png"
        shutil.copy(figure, IMAGES / f"study-{name}.png")


if __name__ == "__main__":
    for protocol in ("critical-traffic", "euroncap-2023", "false-activation"):
        command(["draw", protocol, str(IMAGES / f"{protocol}.png")])
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("google-chrome"),
            args=["--disable-background-networking", "--disable-component-update"],
        )
        demo(browser.new_page(viewport={"width": 1280, "height": 760}), Path(name))
        study(Path(name))
