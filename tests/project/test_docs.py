"""Runs the manual: blocks with a title become files, and `console` blocks are typed in."""

import fnmatch
import glob
import re
import shlex

import pytest

import scenario_protocol
from scenario_protocol import hookspecs
from scenario_protocol.cli import main
from scenario_protocol.registry import FIRST_SUT
from support import ROOT, not_on_windows

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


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
    "page",
    [
        pytest.param(name, marks=[not_on_windows] if name == "processes.md" else [])
        for name in PAGES
        if "```console" in text(name)
    ],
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


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    """`make docs` checks the manual's own links."""
    targets = re.findall(r"\]\((.*?)\)", text("README.md"))
    assert [target for target in targets if not (ROOT / target).exists()] == []
    assert {f"docs/{name}" for name in PAGES if name != "README.md"} <= set(targets)


def test_the_pages_that_the_code_names_exist():
    files = [*ROOT.glob("protocols/*.toml")]
    files += [
        each for name in ("src", "plugins", "scripts") for each in ROOT.glob(f"{name}/**/*.py")
    ]
    named = {
        name for each in files for name in re.findall(r"docs/(\S+\.md)", each.read_text("utf-8"))
    }
    assert named - PAGES.keys() == set()


def test_the_examples_are_complete():
    for hook in (name for name in vars(hookspecs) if name.startswith("pytest_scenario_")):
        assert f"def {hook}(" in text("plugins.md")
    assert FIRST_SUT in text("README.md")


def test_every_public_name_resolves():
    assert [
        getattr(scenario_protocol, name).__name__ for name in scenario_protocol.__all__
    ] == scenario_protocol.__all__
