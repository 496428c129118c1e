"""Install a folder's wheel and sdist, each in a new environment, and use them as a user does.

    python scripts/check_release.py FOLDER

The script needs only the standard library, and runs the installed commands outside the checkout.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
QUICK = "--scenario-protocol", "--scenario-time-step=0.05", "-q"


def check(distribution: Path, folder: Path) -> None:
    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    (project := folder / "project").mkdir()

    def call(program: str, *arguments: str | Path, status: int = 0) -> None:
        command = [programs / program, *arguments]
        if (found := subprocess.call(command, cwd=project)) != status:
            sys.exit(f"{distribution.name}: {command} exited with {found}, not {status}")

    call("python", "-m", "pip", "install", "--quiet", distribution)
    call("scenario-protocol", "init")
    # Together, the commands below read each kind of file that the package ships.
    outputs = "--scenario-html=report.html", "--scenario-results=out"
    call("pytest", *QUICK, *outputs, "--scenario-weights=eu", "--scenario-realism")
    call("pytest", *QUICK, "--scenario-gate=crash_ratio <= 0", status=1)
    call("scenario-protocol", "show", "real-rear-end")
    (project / "reports.csv").write_text("text\nV1 struck the rear of V2.\n", "utf-8")
    call("scenario-protocol", "catalogue", "reports.csv", "--column=text", "--output=typed.csv")
    for stored in sorted(ROOT.glob("tests/stored/*/results")):
        call("scenario-protocol", "report", shutil.copytree(stored, folder / stored.parent.name))


if __name__ == "__main__":
    built = Path(sys.argv[1]).resolve()
    for pattern in ("*.whl", "*.tar.gz"):
        (file,) = built.glob(pattern)
        with tempfile.TemporaryDirectory() as name:
            check(file, Path(name))
        print(f"{file.name} works")
