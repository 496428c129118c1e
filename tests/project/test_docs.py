"""Runs the manual: blocks with a title become files, and `console` blocks are typed in."""

import fnmatch
import glob
import re
import shlex

import pytest

import scenario_protocol
from scenario_protocol import hookspecs
from scenario_protocol.cli import main
from scenario_protocol.columns import COLUMNS
from scenario_protocol.pytest_plugin.options import OPTIONS
from scenario_protocol.registry import FIRST_SUT
from support import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
# The plugins' pages need servers, compilers or files, and their own tests run them.
PLUGIN_PAGES = ("carla.md", "dask.md", "fmu.md", "openscenario.md")


def text(name):
    return PAGES[name].read_text("utf-8")


def type_in(line, pytester, capsys):
    program, *arguments = shlex.split(line, comments=True)
    capsys.readouterr()
    if program == "scenario-protocol":
        return main(arguments), capsys.readouterr().out.splitlines()
    result = (pytester.runpytest if program == "pytest" else pytester.runpython)(*arguments)
    return result.ret, result.outlines


@pytest.mark.parametrize(
    "page", [name for name in PAGES if "```console" in text(name) and name not in PLUGIN_PAGES]
)
def test_the_examples_run_and_print_what_they_show(page, pytester, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    for language, title, body in BLOCK.findall(text(page)):
        if title:
            (pytester.path / title).write_text(body, "utf-8")
        for line, *shown in (
            part.splitlines() for part in re.split(r"(?m)^\$ ", body)[1:] if language == "console"
        ):
            status, printed = type_in(line, pytester, capsys)
            assert status == line.endswith("# exits with 1"), "\n".join([line, *printed])
            for wanted in shown:
                pattern = "*".join(map(glob.escape, wanted.split("*")))
                assert fnmatch.filter(printed, pattern), "\n".join([f"missing: {wanted}", *printed])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text(page))):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_the_reference_is_complete():
    for name, _, description in OPTIONS:
        assert re.search(
            rf"`--scenario-{name}[`=].*{re.escape(description[1:])}", text("options.md")
        )
    for hook in (name for name in vars(hookspecs) if name.startswith("pytest_scenario_")):
        assert f"def {hook}(" in text("plugins.md")
    assert all(f"docs/{name}" in text("README.md") for name in PAGES if name != "README.md")
    assert FIRST_SUT in text("README.md")
    for name, unit, meaning, *_ in COLUMNS.values():
        assert f"| `{name}` | {unit} | {meaning} |" in text("results.md")


def test_every_public_name_resolves():
    assert [
        getattr(scenario_protocol, name).__name__ for name in scenario_protocol.__all__
    ] == scenario_protocol.__all__
