"""Wraps probe.c into FMUs with any variables, and reads what they were given."""

import re
import subprocess
import zipfile
from pathlib import Path
from typing import NamedTuple

import pytest

from scenario_protocol import run

fmpy = pytest.importorskip("fmpy", reason="needs the extra [fmu]")

TTC, OUTPUT, FLAG, LEVEL, FLAG_LEVEL, FAIL_AT, STATUS, SHOW, FREE = range(9)
ARRAYS = 40

PROTOCOL = """
name = "small"
time_step = 0.02
sensors = ["ideal"]
vehicle = "ideal"

[[scenario]]
name = "rear"
group = "C2C"
layout = "longitudinal"
target = "car"
fixed = { pre_crash_time = 1.5 }
steps = { ego_speed_kph = [36, 54, 108] }
"""


def variable(name, slot, causality="input", kind="Real", **attributes):
    return name, slot, causality, kind, attributes


BRAKE = variable("acceleration", OUTPUT, "output")
THREAT = variable("object_ttc", TTC)
_PARAMETERS = [
    variable("level", LEVEL, "parameter"),
    variable("flag_level", FLAG_LEVEL, "parameter"),
    variable("fail_at", FAIL_AT, "parameter", min=0),
    variable("status", STATUS, "parameter", "Integer"),
    variable("always", SHOW, "parameter", "Boolean"),
    variable("journal", FREE, "parameter", "String"),
]


def compile_probe(folder, *more):
    """`more` are further arguments for the compiler."""
    headers, source = Path(fmpy.__path__[0], "c-code"), Path(__file__).with_name("probe.c")
    declared = "".join((headers / f"fmi{version}Functions.h").read_text() for version in "23")
    names = re.findall(r"^\s*FMI\d_Export\s+\w+\s+(\w+);", declared, re.MULTILINE)
    rest = folder / "rest.c"
    rest.write_text(
        "".join(f"__attribute__((weak)) int {n}(void) {{ return 3; }}\n" for n in names)
    )
    binary = folder / "probe.bin"
    subprocess.run(
        ["cc", "-shared", "-fPIC", f"-I{headers}", source, rest, *more, "-o", binary], check=True
    )
    return binary.read_bytes()


def _element(version, name, slot, causality, kind, attributes):
    size = attributes.get("size")
    own = "".join(f' {key}="{value}"' for key, value in attributes.items() if key != "size")
    head = f'name="{name}" valueReference="{slot}" causality="{causality}"'
    if causality == "parameter":
        head += ' variability="fixed"'
    if version == 2:
        return f"<ScalarVariable {head}><{kind}{own}/></ScalarVariable>"
    kind = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
    dimension = f'<Dimension start="{size}"/>' if size else ""
    return f"<{kind} {head}{own}>{dimension}</{kind}>"


class Call(NamedTuple):
    name: str
    time: float
    step: float
    slots: list[float]


class Probe:
    def __init__(self, version, binary, folder):
        self.version, self.binary, self.folder = version, binary, folder
        self.journal = folder / "journal.txt"
        self.protocol = folder / "small.toml"
        self.protocol.write_text(PROTOCOL)
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        self.binary_name = f"binaries/{platform}/probe{fmpy.sharedLibraryExtension}"

    def fmu(self, *variables, flags="", xml="", edit=("", ""), files=None):
        """`files` adds files to the archive, or with None for a content takes them out."""
        elements = [
            _element(self.version, *each)
            for each in (*(variables or (THREAT, BRAKE)), *_PARAMETERS)
        ]
        token = "guid" if self.version == 2 else "instantiationToken"
        description = f"""<?xml version="1.0"?>
            <fmiModelDescription fmiVersion="{self.version}.0" modelName="probe" {token}="probe">
            <CoSimulation modelIdentifier="probe" {flags}/>{xml}
            <ModelVariables>{"".join(elements)}</ModelVariables>
            </fmiModelDescription>""".replace(*edit)
        contents = {"modelDescription.xml": description, self.binary_name: self.binary}
        path = self.folder / "probe.fmu"
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (contents | (files or {})).items():
                if content is not None:
                    archive.writestr(name, content)
        return path

    def run(self, sut, **options):
        return run(self.protocol, sut, **options)

    def run_one(self, sut, **options):
        """At 10 m/s, from 15 m behind a standing car."""
        return self.run(sut, select="036", **options)

    def calls(self, *names):
        """Those of the first instance. A control run may follow."""
        calls = []
        for line in self.journal.read_text().splitlines():
            name, time, step, *slots = line.split()
            calls.append(Call(name, float(time), float(step), list(map(float, slots))))
            if name == "free":
                break
        return [call for call in calls if not names or call.name in names]


def table(results):
    """The cases without the columns that name the SuT."""
    assert results.errors == {}
    return results.cases.drop(columns=["sut", "item"]).reset_index(drop=True)
