"""Variations, catalogs and folders, as pytest and the Python API see them."""

import multiprocessing
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pytest

from openscenario.writing import SAMPLES, Played, car, in_lane, schema, tag, teleport, walker, write
from scenario_protocol import (
    KinematicBackend,
    Sut,
    Vehicle,
    build_scene,
    load_protocol,
    run,
)

approx = pytest.approx
# The ego at 10, 12.5 and 15 m/s, each against a car that stands and one at a fifth of that speed.
CONTACT_TIMES = [40 / (speed * share) for speed in (10, 12.5, 15) for share in (1, 0.8)]


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "samples")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_the_samples_are_valid():
    paths = list(SAMPLES.rglob("*.xosc"))
    assert len(paths) == 3
    for path in paths:
        schema("OpenSCENARIO_1_3_1")(path)


def test_the_last_distribution_changes_fastest():
    cases = run(SAMPLES / "speeds.xosc", "ref-none").cases
    assert list(cases["permutation"]) == list(range(6))
    assert list(cases["collision_time"]) == approx(CONTACT_TIMES, abs=1e-3)
    assert set(cases["collided_with"]) == {"Lead"}


def test_pytest_runs_an_item_for_each_permutation_and_applies_gates(pytester):
    options = (
        f"--scenario-protocol={SAMPLES / 'speeds.xosc'}",
        "--scenario-gate=C2C.crash_ratio<0.5",
    )
    crashing = pytester.runpytest(*options, "--scenario-sut=ref-none", "-v")
    crashing.assert_outcomes(xfailed=6, failed=1)
    assert "speeds[constant-p5-day]" in crashing.stdout.str()
    assert crashing.ret == 1
    braking = pytester.runpytest(options[0], "--scenario-sut=ref-aeb", "-k", "p0 or p1")
    braking.assert_outcomes(passed=2, deselected=4)


def test_pytest_names_the_fault_of_a_file_without_a_traceback(pytester, samples):
    edit(samples / "slower_car.xosc", 's="10"', 's="1,5"')
    result = pytester.runpytest(f"--scenario-protocol={samples}", "--scenario-sut=ref-none")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*permutation 0: *slower_car.xosc:22: <LanePosition>: s=*1,5*"])


def test_a_folder_runs_its_variations_and_not_their_templates_or_catalogs(samples):
    (samples / "more").mkdir()
    write(samples / "more", name="speeds")
    write(samples / "more", name="walk", entities=car("Ego") + walker("Other"))
    cases = run(samples, "ref-none").cases
    assert cases.groupby(["protocol", "group", "scenario"]).size().to_dict() == {
        ("samples", "C2C", "more/speeds"): 1,
        ("samples", "C2C", "speeds"): 6,
        ("samples", "C2VRU", "walk"): 1,
    }


def test_permutations_that_break_a_constraint_are_left_out_with_a_warning(samples):
    limit = tag("ConstraintGroup/ValueConstraint", rule="notEqualTo", value="${5 * 9}")
    edit(samples / "slower_car.xosc", 'value="54"/>', f'value="54">{limit}</ParameterDeclaration>')
    with pytest.warns(UserWarning, match="2 of 6 permutations .* ego_kph = 45 meets no"):
        cases = run(samples / "speeds.xosc", "ref-none").cases
    assert list(cases["permutation"]) == [0, 1, 4, 5]


def test_a_catalog_entry_has_parameters_of_its_own(tmp_path):
    head = tag(
        "ParameterDeclarations/ParameterDeclaration", name="length", parameterType="double", value=3
    )
    longer = tag(
        "ParameterAssignments/ParameterAssignment", parameterRef="length", value="${2 * $length}"
    )
    entities = "".join(
        tag(
            "ScenarioObject",
            tag("CatalogReference", x, catalogName="vehicles", entryName="car"),
            name=name,
        )
        for name, x in (("Ego", ""), ("Other", longer))
    )
    scene = build_scene(write(tmp_path, head=head, entities=entities), "scenario[constant-p0-day]")
    assert (scene.ego.body.length, scene.target.body.length) == (4, 6)


@pytest.mark.parametrize(
    ("content", "light"),
    [
        (tag("Weather/Sun", azimuth=0, elevation=1, illuminance=0.1), "night"),
        (tag("Weather/Sun", azimuth=0, elevation=-0.2), "night"),
        (tag("Weather/Sun", azimuth=0, elevation=1, intensity=0.85), "day"),
        (tag("TimeOfDay", animation=False, dateTime="2026-01-01T23:00:00"), "night"),
        (tag("TimeOfDay", animation=False, dateTime="2026-01-01T12:00:00"), "day"),
    ],
)
def test_the_environment_gives_the_light(tmp_path, content, light):
    init = tag("GlobalAction/EnvironmentAction/Environment", content, name="e")
    assert Played(write(tmp_path, init=init, stop=0.1)).case["light"] == light


def test_the_road_condition_limits_the_braking(tmp_path):
    ice = tag("RoadCondition", frictionScaleFactor=0.2)
    init = tag("GlobalAction/EnvironmentAction/Environment", ice, name="e")
    played = Played(write(tmp_path, init=init, other=teleport(in_lane(24)), stop=3), "ref-aeb")
    assert played.case["peak_deceleration"] == approx(0.2 * 9.81, abs=0.01)
    write(tmp_path, name="dry", other=teleport(in_lane(24)), stop=3)
    cases = run(tmp_path, "ref-aeb").cases.set_index("step")
    assert cases["peak_deceleration"]["scenario[constant-p0-day-friction0.2]"] == approx(0.2 * 9.81)
    assert cases["peak_deceleration"]["dry[constant-p0-day]"] > 5


def test_the_ego_has_the_files_size_unless_the_sut_states_its_own(tmp_path):
    # The other car's side is 1.2 m from the ego's centre line.
    path = write(tmp_path, other=teleport(in_lane(14, offset=2.2)))

    def passive(**sizes):
        class Passive:
            def step(self, observation):
                return None

        return Played(path, Sut("own", Passive, vehicle=Vehicle(**sizes)))

    assert passive().trace.attrs["road_users"][0]["width"] == 2
    assert passive(width=1.815).case["min_distance"] == approx(1.2 - 1.815 / 2)
    assert passive(width=2.5, length=6).case["collision_time"] == approx(1, abs=1e-3)


def test_a_backend_gives_every_entity_its_size(tmp_path):
    class LongerCars(KinematicBackend):
        def fit(self, body):
            return replace(body, length=6.0)

    # The ego's front and the other car's centre stay where they were, so the gap is 9 m.
    played = Played(write(tmp_path, other=teleport(in_lane(14))), backend=LongerCars())
    assert played.case["collision_time"] == approx(0.9, abs=1e-3)


def test_the_only_entity_with_a_controller_is_the_ego(tmp_path):
    controller = tag("ObjectController/Controller", name="driver")
    path = write(tmp_path, entities=car("Other") + car("Ego", controller))
    edit(path, '"Ego"', '"Subject"')
    assert build_scene(path, "scenario[constant-p0-day]").ego.name == "Subject"


def test_a_baseline_notices_a_change_in_any_file_but_not_in_a_comment(samples):
    def content_hash():
        results = run(samples / "speeds.xosc", "ref-none", select="p4", time_step=0.5)
        return results.provenance["protocols"]["speeds"]["hash"]

    hashes = [content_hash()]
    edit(samples / "straight.xodr", "<lanes>", "<lanes> <!-- two -->\r\n")
    assert content_hash() == hashes[0]
    for name, old in (("straight.xodr", "3.5"), ("catalogs/vehicles.xosc", "1.8")):
        edit(samples / name, old, "2.5")
        hashes.append(content_hash())
    assert len(set(hashes)) == 3


def test_another_process_runs_it_without_the_files(samples):
    protocol = load_protocol(samples / "speeds.xosc")
    shutil.rmtree(samples)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        cases = run(protocol, "ref-none", executor=executor).cases
    assert list(cases["collision_time"]) == approx(CONTACT_TIMES, abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1252"])
def test_a_file_as_windows_saves_it(samples, encoding):
    text = (samples / "slower_car.xosc").read_text("utf-8").replace("\n", "\r\n")
    text = text.replace("UTF-8", encoding.removesuffix("-sig")).replace(
        '"catalogs"', r'".\catalogs"'
    )
    (path := samples / "Slower Car [2].XOSC").write_bytes(text.encode(encoding))
    assert Played(path).case["collision_time"] == approx(40 / 12.5, abs=1e-3)


def test_without_the_extra_the_error_says_what_to_install(pytester):
    hidden = "import sys; sys.modules['lxml'] = sys.modules['scenariogeneration'] = None\n"
    for call in ("load_protocol(sys.argv[1])", "cli.main(['export', 'x', '-o', 'x.xosc'])"):
        code = f"{hidden}import scenario_protocol.cli; scenario_protocol.{call}"
        result = pytester.run(sys.executable, "-c", code, SAMPLES / "speeds.xosc")
        assert "pip install 'pytest-scenario-protocol[openscenario]'" in result.stderr.str()
