"""Make the pictures in docs/images. The screenshots need Chromium."""

from __future__ import annotations

import html
import os
import shutil
import subprocess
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


def demo(page: Page, folder: Path) -> None:
    """Take screenshots of what `make demo` prints, and of the page that its last link opens."""
    printed = subprocess.run(
        ["make", "--no-print-directory", "demo"],
        cwd=ROOT,
        env=os.environ | {"COLUMNS": "80", "PY_COLORS": "1"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    link = next(line for line in printed.splitlines() if line.startswith("file:"))
    # The picture starts at the summary, and hides the path of the checkout.
    summary = printed[printed.rindex("\n", 0, printed.index(" scenario protocol ")) + 1 :]
    console = Console(record=True, width=80, file=(folder / "log").open("w"))
    console.print(Text.from_ansi(summary.replace(str(ROOT), "/...").rstrip()), overflow="fold")
    style = html.escape(
        "display: inline-block; margin: 0; padding: 16px; font: 13px/1.25 monospace"
    )
    frame = (
        f'<pre style="{style}; color: {{foreground}}; background: {{background}}">{{code}}</pre>'
    )
    page.set_content(console.export_html(theme=MONOKAI, code_format=frame, inline_styles=True))
    page.locator("pre").screenshot(path=IMAGES / "terminal.png")

    page.goto(link)
    page.wait_for_selector("dialog[open]")
    page.locator("dialog").screenshot(path=IMAGES / "replay.png")
    page.click("#close")
    page.screenshot(path=IMAGES / "page.png")


def study(folder: Path) -> None:
    """Run the parametrization study in `folder`, and copy three of its figures to the manual."""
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
        demo(browser.new_page(viewport={"width": 1340, "height": 1240}), Path(name))
        study(Path(name))
