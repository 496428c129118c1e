"""Protocol files: as people save them, extended, and wrong in every way."""

import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenario_protocol import Protocol, ScenarioError, load_protocol, run
from scenario_protocol.execution.placement import Placer
from scenario_protocol.options import Options
from scenario_protocol.planning import plan_steps
from scenario_protocol.protocol.protocol import content_hash
from scenario_protocol.registry import Registry
from scenario_protocol.scoring.gates import parse_gate
from support import SMALL, assert_same_table, seeded

REGISTRY = Registry.standalone()
ACCENTED = SMALL.replace('"slow"', '"Fußgänger-café"')
HEAD = '[[scenario]]\nname = "a"\nlayout = "longitudinal"\n'


def steps_of(protocol):
    steps = plan_steps([protocol], REGISTRY, Options(max_items=2000))[protocol]
    Placer().check(steps)
    return [step.name for step in steps]


@pytest.fixture
def load(tmp_path):
    def load_text(content, name="own.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_protocol(tmp_path / name)

    return load_text


@pytest.mark.parametrize(
    "content",
    [
        *(
            ACCENTED.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        ACCENTED.replace("\n", "\r\n"),
        ACCENTED.replace("é", "e\u0301"),
        ACCENTED.replace("layout", "Layout")
        .replace("longitudinal", " LONGITUDINAL")
        .replace("ideal", "Ideal"),
        ACCENTED.replace("ego_speed", '"Ego Speed"')
        .replace("[[scenario]]", "[[Scenario]]")
        .replace("10,", "10.0,"),
    ],
    ids=range(9),
)
def test_a_file_saved_another_way_gives_the_same_result(load, content):
    clean, other = load(ACCENTED), load(content)
    assert content_hash(other) == content_hash(clean)
    assert_same_table(run(other, "ref-aeb").cases, run(clean, "ref-aeb").cases)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time_stepp = 1\n" + HEAD, "unknown key 'time_stepp'. Did you mean 'time_step'?"),
        (HEAD + "lader = 'x'", "scenario 'a': unknown key 'lader'. Did you mean 'ladder'?"),
        (
            HEAD.replace("longitudinal", "crosing"),
            "scenario 'a': unknown layout 'crosing'. Did you mean 'crossing'?",
        ),
        (HEAD + "target = 'chld'", "Did you mean 'child'?"),
        (
            HEAD + "steps = { ego_sped_kph = 5 }",
            "steps: unknown key 'ego_sped_kph'. Did you mean 'ego_speed_kph'?",
        ),
        (
            HEAD + "steps = { ego_speed_kph = -5 }",
            "scenario 'a': steps: ego_speed_kph: must be from 0 to 360, not -5",
        ),
        (HEAD + "steps = { ego_speed = 'fast' }", "ego_speed: must be a number, not 'fast'"),
        (HEAD + "steps = { ego_speed = true }", "must be a number, not True"),
        (HEAD + "steps = { ego_speed = nan }", "must be a finite number, not NaN"),
        (HEAD + "steps = { ego_speed = [] }", "the list of values is empty"),
        (HEAD + "steps = { ego_speed = 5, light = 'dusk' }", "Known: day, night"),
        (HEAD + "steps = { ego_speed = [5, 5.0] }", "duplicate value 5"),
        (HEAD + "steps = [{ ego_speed = 10 }, { ego_speed_kph = 36 }]", "duplicate step"),
        (HEAD + "steps = { ego_speed = { from = 1, to = 5, step = 0 } }", "zero or negative step"),
        (HEAD + "steps = { ego_speed = { from = 1, to = 5, step = -1 } }", "zero or negative step"),
        (
            HEAD + "steps = { ego_speed = { from = 5, to = 1, step = 1 } }",
            "the range runs backward",
        ),
        (HEAD + "steps = { ego_speed = { from = 1, to = 5 } }", "either 'step' or 'count'"),
        (HEAD + "steps = { ego_speed = 5, ego_speed_kph = 5 }", "ego_speed is set more than once"),
        (HEAD + "steps = { target_speed = 5 }", "ego_speed or ego_speed_kph is missing"),
        (HEAD + "steps = { ego_speed = 5, target_speed = 6 }", "never reaches"),
        (HEAD + "steps = { ego_speed = 5, gap = 0 }", "overlap at the start"),
        (
            HEAD.replace("longitudinal", "crossing")
            + "steps = { ego_speed = 5, target_speed = 5, pre_crash_time = 0, priority_level = "
            "0.5 }\nobstruction = [{ road_users = 'car', gap_to_ego_path = -1, "
            "gap_to_target_path = 0 }]",
            "the ego and 'obstruction1' overlap at the start",
        ),
        (
            HEAD + "parametrizations = 'adaptive'\nsteps = { ego_speed = 5 }",
            "needs paths that cross",
        ),
        (
            HEAD + "ladder = 'ego_speed'\nsteps = { ego_speed = 5, pretest = 6 }",
            "below the ladder's lowest",
        ),
        (
            "friction = 0.4\n"
            + HEAD
            + "steps = { ego_speed = 9, target_speed = 9, gap = 9, target_deceleration = 4 }",
            "the plan of 'target' exceeds the road's friction, 3.924",
        ),
        (HEAD + "require = [{ clause = 'x' }]", "sets no condition"),
        ("time_step = 0\n" + HEAD, "time_step: must be greater than or equal to 0.0001, not 0"),
        ("friction = nan\n" + HEAD, "friction: must be a finite number"),
        (
            "sensors = [{ preset = 'camera', rang = 5 }]\n" + HEAD,
            "sensors: unknown key 'rang'. Did you mean 'range'?",
        ),
        ("format = 2\n" + HEAD, "format 2 is newer"),
        ("extend = 'own.toml'", "circular extend: own.toml -> own.toml"),
        ("extend = 'critical-trafic'", "Did you mean 'critical-traffic'?"),
        ("extend = 'un-r152'\n[[scenario]]\nname = 'moving-cars'", "Did you mean 'moving-car'?"),
        ("name = 'a'\nName = 'b'", "given twice"),
        ("name = ", "not valid TOML"),
        ("", "the key 'scenario' is missing"),
        (
            HEAD + "steps = { ego_speed = { from = 1, to = 90, step = 1e-12 } }",
            "items, beyond the limit of 2,000",
        ),
        (
            HEAD + "sweep = { ego_speed = { from = 1, to = 9, count = 1000000000000 } }",
            "raise --scenario-max-cases",
        ),
    ],
    ids=lambda value: value[:40] if "\n" not in value else "",
)
def test_a_bad_file_names_itself_and_the_cause(load, content, message):
    with pytest.raises(ScenarioError, match=re.escape(message)) as raised:
        steps_of(load(content))
    assert "own.toml" in str(raised.value)


def test_extend_narrows_to_values_that_the_base_has(load):
    narrowed = load("""
        extend = "critical-traffic"
        only = ["CCRs", "C2O"]
        [[scenario]]
        name = "ccrs"
        steps = { ego_speed_kph = [55, 65], overlap_percent = 100 }
    """)
    names = steps_of(narrowed)
    assert [name[14:-1] for name in names if name.startswith("CCRs")] == [
        "v055-o100-day",
        "v065-o100-day",
        "v045-o100-night-pretest",
        "v055-o100-night",
        "v065-o100-night",
    ]
    assert {name.partition("[")[0] for name in names} == {"CCRs", "Pallets", "Tire"}


def test_extend_replaces_with_new_values_and_adds_scenarios(load):
    load(SMALL, "base.toml")
    text = 'extend = "base.toml"\n[[scenario]]\nname = "fast"\nsteps = { ego_speed_kph = 99 }\n'
    own = load(text + HEAD + "steps = { ego_speed = 5 }")
    assert own.name == "own"
    assert steps_of(own) == [
        "slow[constant-v10ms]",
        "slow[constant-v20ms]",
        "fast[constant-v099]",
        "a[constant-v5ms]",
    ]


def test_narrowing_does_not_rewrite_steps_that_rely_on_a_default(load):
    tables = '[{ ego_speed = 9 }, { ego_speed = 5, light = "night", overlap_percent = 50 }]'
    load(f"{HEAD}steps = {tables}", "base.toml")
    amending = 'extend = "base.toml"\n[[scenario]]\nname = "a"\nsteps = '
    for light, speed in (("day", "v9ms"), ("night", "v5ms")):
        (step,) = steps_of(load(f'{amending}{{ light = "{light}" }}'))
        assert speed in step
    with pytest.raises(ScenarioError, match="only some of its steps set overlap_percent"):
        load(amending + "{ overlap_percent = 50 }")


def test_a_requirement_follows_its_scenario_into_another_group(load):
    load('require = [{ scenarios = "town", no_contact = true }]\n' + SMALL, "base.toml")
    moved = load('extend = "base.toml"\n[[scenario]]\nname = "slow"\ngroup = "city"')
    assert run(moved, "ref-none").cases.missed_requirement.tolist() == [True, True, False, False]


def test_a_requirement_for_no_scenario_is_refused(load):
    with pytest.raises(ScenarioError, match="scenarios"):
        load("require = [{ scenarios = [], no_contact = true }]\n" + SMALL)


def test_gates_leave_the_content_hash_alone_and_values_do_not(load):
    base = content_hash(load(SMALL))
    assert content_hash(load('gates = ["crash_ratio < 1"]\n' + SMALL)) == base
    assert content_hash(load(SMALL.replace("40", "41"))) != base


def test_a_range_includes_its_end_despite_rounding(load):
    names = steps_of(load(HEAD + "steps = { ego_speed = { from = 0.1, to = 0.3, step = 0.1 } }"))
    assert names == [f"a[constant-v0.{tenths}ms]" for tenths in (1, 2, 3)]


WORDS = [
    "ego_speed",
    "target_speed_kph",
    "light",
    "pretest",
    "from",
    "to",
    "step",
    "count",
    "name",
    "layout",
    "steps",
    "sweep",
    "fixed",
    "ladder",
    "extend",
    "only",
    "scenario",
    "require",
    "no_contact",
    "sensors",
    "vehicle",
    "preset",
    "road_users",
    "obstruction",
    "rating",
    "scale",
    "gap",
]
scalars = (
    st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=5)
    | st.sampled_from(
        [*WORDS, "crossing", "turning", "bend", "night", "un-r152", "adaptive", 3, 12.5]
    )
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3)
    ),
    max_leaves=6,
)


@settings(seeded, max_examples=400)
@given(
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 2), st.sampled_from(WORDS), values), min_size=1, max_size=2),
)
def test_the_protocol_parser_gives_a_result_or_a_clear_error(extending, edits):
    data = tomllib.loads(SMALL)
    if extending:
        data = {"name": "x", "extend": "un-r152", "scenario": [{"name": "moving-car", "steps": {}}]}
    places = [data, data["scenario"][0], data["scenario"][0]["steps"]]
    for place, key, value in edits:
        places[place][key] = value
    try:
        outcome = steps_of(Protocol.from_mapping(data, source="given"))
    except ScenarioError as error:
        outcome = str(error).startswith("given: ")
    assert outcome


@settings(seeded, max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [
                "crash_ratio",
                "C2C",
                ".",
                "<=",
                ">",
                "=",
                " ",
                "0.4",
                "1e999",
                "nan",
                "-",
                "%",
                "__import__('os')",
            ]
        )
        | st.text(max_size=2),
        max_size=6,
    )
)
def test_the_gate_parser_gives_a_result_or_a_clear_error(parts):
    try:
        outcome = abs(parse_gate("".join(parts)).threshold) < float("inf")
    except ScenarioError as error:
        outcome = str(error).startswith("gate '")
    assert outcome
