"""Times this checkout against release 0.2.0, on the runs that users wait for.

Any arguments are the titles of the jobs to run. The script needs git and Unix.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import Cost, measure, starter_project

RELEASE = "567ec00"
ROOT = Path(__file__).parents[1]
ROUNDS = 5
# This program prints the seconds that a run of one case takes. The `simulate` fixture and
# OpenSCENARIO files run their cases in that way.
ONE_CASE = """
import timeit
from scenario_protocol import Protocol, Sut, run

def aeb(observation):
    return -9.0 if any(seen.ttc < 1.0 for seen in observation.objects) else None

fixed = {"ego_speed": 20, "target_speed": 0}
scenario = {"name": "rear", "layout": "longitudinal", "fixed": fixed}
protocol = Protocol.from_mapping({"name": "one", "scenario": [scenario]})
print(min(timeit.repeat(lambda: run(protocol, Sut("aeb", lambda: aeb)), number=1, repeat=5)))
"""


def install_release(folder: Path) -> dict[str, str]:
    """Install the release in `folder`, and return an environment in which Python prefers it."""
    source, site = folder / "source", folder / "site"
    subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
    subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=source, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, f"--target={site}", str(source)], check=True)
    # The release has these two in its core, and does not know the hooks of the checkout's.
    blocked = "-p no:scenario_protocol_accidents -p no:scenario_protocol_realism"
    return os.environ | {"PYTHONPATH": str(site), "PYTEST_ADDOPTS": blocked}


def one_case(environment: dict[str, str]) -> Cost:
    printed = subprocess.check_output([sys.executable, "-c", ONE_CASE], env=environment)
    return Cost(float(printed), 0.0)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release, project = install_release(folder), starter_project(folder / "project")
        example, run = ROOT / "example_suts/python_aeb", "--scenario-protocol"
        study = f"{run}=parametrization-study", "--scenario-sut=reference"

        def fresh(environment: dict[str, str]) -> dict[str, str]:
            return environment | {"XDG_CACHE_HOME": tempfile.mkdtemp(dir=folder)}

        jobs = {
            "the study": lambda env: measure(project, *study, environment=env),
            "critical-traffic": lambda env: measure(project, run, environment=env),
            "the same, nothing compiled yet": lambda env: measure(
                project, run, environment=fresh(env)
            ),
            "three SuTs, with the page": lambda env: measure(
                example, run, f"--scenario-html={folder}/demo.html", environment=env
            ),
            "one case": one_case,
        }
        for title, job in jobs.items():
            if sys.argv[1:] and title not in sys.argv[1:]:
                continue
            turns = [(job(release), job(dict(os.environ))) for _ in range(ROUNDS)]
            then, now = map(min, zip(*turns, strict=True))
            memory = f"; {now.megabytes:.0f} MB, was {then.megabytes:.0f}" if now.megabytes else ""
            print(
                f"{title}: {now.seconds:.2f} s, was {then.seconds:.2f}: "
                f"{now.seconds / then.seconds:.2f} of the time{memory}",
                flush=True,
            )


if __name__ == "__main__":
    main()
