"""What cannot be simulated as written is refused, with its element, file and line."""

import math
import re

import pytest

from openscenario.writing import (
    SAMPLES,
    after,
    at,
    by_value,
    car,
    event,
    follow,
    geometry,
    in_lane,
    polyline,
    road,
    speed,
    story,
    tag,
    teleport,
    trajectory,
    write,
)
from scenario_protocol import ScenarioError, load_protocol, run
from scenario_protocol_openscenario.reading.expressions import resolve


def refusal(path):
    with pytest.raises(ScenarioError) as caught:
        run(path, "ref-none")
    return str(caught.value)


def assert_blames(message, folder, element, cause):
    found = re.search(rf"(\w+\.xo..):(\d+): <{element}>: (.*)", message)
    assert found, message
    assert f"<{element}" in (folder / found[1]).read_text().splitlines()[int(found[2]) - 1]
    assert cause in found[3]


def late(action):
    """In an event that no run would reach."""
    return {"stories": story("Other", event(action, after(100)))}


def when(condition):
    return {"stories": story("Other", event(speed(1), condition))}


def relative_to(name):
    return teleport(tag("RelativeObjectPosition", entityRef=name, dx=9, dy=0))


KEEP = {"entityRef": "Other", "continuous": True, "freespace": True, "distance": 5}
DISTANCE = "PrivateAction/LongitudinalAction/LongitudinalDistanceAction"
TIMING = tag("Timing", domainAbsoluteRelative="absolute", scale=1, offset=0)
MISSING_ENTRY = tag("CatalogReference", catalogName="vehicles", entryName="bus")
CASES = [
    ("TrafficAction", "is not supported", late(tag("GlobalAction/TrafficAction"))),
    ("UserDefinedAction", "is not supported", late(tag("UserDefinedAction"))),
    ("UserDefinedAction", "is not supported", {"init": tag("UserDefinedAction")}),
    ("Nurbs", "is not supported", late(follow(trajectory("<Nurbs/>")))),
    ("GeoPosition", "is not supported", late(teleport("<GeoPosition/>"))),
    (
        "SensorReferenceSet",
        "is not supported",
        late(tag("PrivateAction/VisibilityAction", "<SensorReferenceSet/>", sensors=False)),
    ),
    (
        "TrafficSignalCondition",
        "nothing in the file sets the signal '7'",
        when(by_value("TrafficSignalCondition", name=7, state="green")),
    ),
    (
        "Center",
        "puts the box 48.0 m away",
        {"entities": car("Ego") + car("Other").replace('x="1"', 'x="50"')},
    ),
    ("poly3", "is not supported", {"roads": road(500, geometry(500, "<poly3/>"))}),
    ("border", "is not supported", {"roads": road(500).replace("width", "border")}),
    (
        "LongitudinalDistanceAction",
        "SuT controls",
        {"ego": teleport(in_lane(0)) + tag(DISTANCE, **KEEP)},
    ),
    ("FileHeader", "version 1.4 is not supported", {"minor": 4}),
    # Mistakes.
    ("LanePosition", "attribute ofset is not supported", late(teleport(in_lane(5, ofset=1)))),
    ("WorldPosition", "attribute y is missing", late(teleport('<WorldPosition x="1"/>'))),
    ("WorldPosition", "cannot stand beside", late(teleport(in_lane(5) + at(0, 0)))),
    ("WorldPosition", "'NaN' is not a number", late(teleport(at("NaN", 0)))),
    ("WorldPosition", "no parameter 'x' is declared", late(teleport(at("$x", 0)))),
    ("LanePosition", "s=501 is not on road 0", late(teleport(in_lane(501)))),
    ("LanePosition", "road 0 has no lane -3", late(teleport(in_lane(5, -3)))),
    ("LanePosition", "has no road 7", late(teleport(in_lane(5, road=7)))),
    ("SpeedActionDynamics", 'dynamicsShape="smooth"', late(speed(1, "smooth"))),
    ("RelativeObjectPosition", "no entity 'ego'", late(relative_to("ego"))),
    (
        "RelativeObjectPosition",
        "circle",
        {"ego": relative_to("Other"), "other": relative_to("Ego")},
    ),
    ("OpenSCENARIO", "gives Other no position", {"other": speed(1)}),
    ("Entities", "cannot tell the ego", {"entities": car("One") + car("Other")}),
    (
        "CatalogReference",
        "no entries named 'bus'",
        {"entities": car("Ego") + tag("ScenarioObject", MISSING_ENTRY, name="Other")},
    ),
    (
        "FollowTrajectoryAction",
        "must be later",
        {"other": follow(polyline(at(9, 9), at(20, 9), times=[1, 1]), TIMING)},
    ),
    (
        "geometry",
        "starts 5.00 m from",
        {"roads": road(500, geometry(9) + geometry(491, s=9, x=14))},
    ),
]


@pytest.mark.parametrize(
    ("element", "cause", "parts"), CASES, ids=[f"{x[0]} {x[1]}" for x in CASES]
)
def test_a_refusal_points_at_its_element(tmp_path, element, cause, parts):
    options = dict(parts)
    path = write(tmp_path, options.pop("stories", ""), valid=False, **options)
    assert_blames(refusal(path), tmp_path, element, cause)


def test_a_fault_that_shows_only_in_the_run_fails_that_case(tmp_path):
    behind = tag("RelativeLanePosition", entityRef="Ego", dLane=0, ds=-50)
    path = write(tmp_path, story("Other", event(teleport(behind), after(1))))
    (error,) = run(path, "ref-none").errors.values()
    assert_blames(error, tmp_path, "RelativeLanePosition", "s=-40 lies beyond the end of road 0")


@pytest.mark.parametrize(
    ("old", "new", "element", "cause"),
    [
        ('stepWidth="9"', 'stepWidth="1e-9"', "DistributionRange", "a range may have 100,000"),
        ('stepWidth="9"', 'stepWidth="0.0003"', "Deterministic", "120,002 permutations"),
        ('stepWidth="9"', 'stepWidth="0"', "DistributionRange", "stepWidth must be at least"),
        ('upperLimit="54"', 'upperLimit="30"', "Range", "upperLimit must be at least 36"),
        ('"lead_speed"', '"leadSpeed"', "Element", "declares no parameter leadSpeed"),
        ('"lead_speed"', '"ego_kph"', "DeterministicSingleParameterDistribution", "already varied"),
        ("Deterministic>", "Stochastic>", "Stochastic", "numberOfTestRuns is missing"),
        ("slower_car.xosc", "slow_car.xosc", "ScenarioFile", "no such file"),
    ],
)
def test_a_faulty_variation(tmp_path, old, new, element, cause):
    text = (SAMPLES / "speeds.xosc").read_text().replace(old, new)
    (path := tmp_path / "speeds.xosc").write_text(
        text.replace('filepath="', f'filepath="{SAMPLES}/')
    )
    assert_blames(refusal(path), tmp_path, element, cause)


def test_a_catalog_entry_that_refers_to_itself(tmp_path):
    reference = tag("CatalogReference", catalogName="ways", entryName="way")
    on_itself = tag("TrajectoryPosition", tag("TrajectoryRef", reference), s=0)
    (tmp_path / "ways").mkdir()
    catalog = tag("OpenSCENARIO/Catalog", polyline(on_itself, on_itself), name="ways")
    (tmp_path / "ways" / "ways.xosc").write_text(catalog)
    path = write(tmp_path, other=follow(reference))
    path.write_text(path.read_text().replace(str(SAMPLES / "catalogs"), "ways"))
    assert "refer to each other in a circle" in refusal(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not well-formed XML"),
        ("<OpenSCENARIO>\n<Entities>\n</OpenSCENARIO>", "file.xosc:3: not well-formed XML"),
        ("<OpenDRIVE/>", "the root element must be <OpenSCENARIO>"),
        ("<OpenSCENARIO><Catalog/></OpenSCENARIO>", "holds only catalogs"),
        ("<OpenSCENARIO>" * 150 + "</OpenSCENARIO>" * 150, "nested too deeply"),
    ],
    ids=["empty", "unclosed", "a road", "a catalog", "deep"],
)
def test_a_file_that_is_no_scenario(tmp_path, content, message):
    (path := tmp_path / "file.xosc").write_text(content)
    assert message in refusal(path)


@pytest.mark.parametrize("kind", ["external", "internal", "definitions"])
def test_xml_entities_are_not_expanded(tmp_path, kind):
    (note := tmp_path / "note.txt").write_text("<!-- private words -->")
    declaration = {
        "external": f'[<!ENTITY e SYSTEM "{note.as_uri()}">]',
        "internal": '[<!ENTITY a "private words"><!ENTITY e "&a;&a;">]',
        "definitions": f'SYSTEM "{note.as_uri()}"',
    }[kind]
    text = (path := write(tmp_path)).read_text().replace("<Entities>", "<Entities>&e;")
    path.write_text(f"<!DOCTYPE OpenSCENARIO {declaration}>{text}")
    with pytest.raises(ScenarioError, match="entities and external definitions are not read"):
        load_protocol(path)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 + 2 * 3", 7),
        ("10 - 4 - 3", 3),
        ("12 / 4 / 2", 1.5),
        ("-$a * -(1 + 1)", 6),
        ("$a-1", 2),
        ("-7 % 3", -1),
        ("1.5e-1 + .05", 0.2),
        ("pow(2, $a) + sqrt(16)", 12),
        ("min(1, 2) + max(3, 4) + abs(-2) + sign(-9)", 6),
        ("round(2.5) + floor(-0.5) + ceil(0.1)", 3),
        ("sin(pi / 6) + cos(pi) + tan(pi / 4)", 0.5),
        ("asin(1) + acos(0) + atan(1)", 1.25 * math.pi),
        ("$lane * 2", -4),
        ("true or false and false", True),
        ("not $yes and false", False),
    ],
)
def test_an_expression(expression, value):
    assert resolve(f"${{{expression}}}", {"a": 3, "yes": True, "lane": "-2"}) == pytest.approx(
        value
    )


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("1 / 0", "division by zero"),
        ("sqrt(-1)", "domain|nonnegative"),
        ("pow(10, 400)", "range"),
        ("1e308 * 10", "not finite"),
        ("2 ** 3", r"expected a value but found \*"),
        ("1,5", "expected the end but found ,"),
        ("(1 + 2", r"expected \) but found the end"),
        ("", "expected a value"),
        ("min(1)", "min does not take 1 values"),
        ("true + 1", "'true' is not a number"),
        ("__import__('math').pi", "expected a value but found __import__"),
        ("(" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_expression(expression, cause):
    with pytest.raises(ValueError, match=cause):
        resolve(f"${{{expression}}}", {})
