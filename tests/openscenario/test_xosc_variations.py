"""Large, sampled and stochastic variations, and folders in which some files are faulty."""

import shutil

import numpy as np
import pytest
from scipy import stats

from openscenario.writing import SAMPLES, car, in_lane, speed, tag, teleport, write
from scenario_protocol import ScenarioError, run
from scenario_protocol_openscenario import load
from scenario_protocol_openscenario.reading.files import Files
from scenario_protocol_openscenario.reading.settings import Settings
from scenario_protocol_openscenario.reading.variations import read_variation

approx = pytest.approx


def declared(*constraints, **values):
    each = (
        tag(
            "ParameterDeclaration",
            *constraints[n : n + 1],
            name=name,
            parameterType="double",
            value=value,
        )
        for n, (name, value) in enumerate(values.items())
    )
    return tag("ParameterDeclarations", *each)


def varying(folder, block):
    named = tag("ScenarioFile", filepath="scenario.xosc")
    (path := folder / "varied.xosc").write_text(
        tag("OpenSCENARIO/ParameterValueDistribution", named, block)
    )
    return path


def ranges(**limits):
    return tag(
        "Deterministic",
        *(
            tag(
                "DeterministicSingleParameterDistribution",
                tag(
                    "DistributionRange", tag("Range", lowerLimit=low, upperLimit=high), stepWidth=1
                ),
                parameterName=name,
            )
            for name, (low, high) in limits.items()
        ),
    )


def approach(folder, *constraints, **more):
    """The ego, at `v`, has `gap` metres to go."""
    ego, other = teleport(in_lane(0)) + speed("$v"), teleport(in_lane("${$gap + 4}"))
    head = declared(*constraints, v=10, gap=10, **more.pop("further", {}))
    return write(folder, ego=ego, other=other, head=head, stop=30, **more)


@pytest.mark.thorough
def test_a_sample_is_seeded_and_keeps_the_numbers_of_its_permutations(tmp_path):
    approach(tmp_path, further={"unused": 0})
    path = varying(tmp_path, ranges(unused=(0, 99_999), v=(10, 29), gap=(1, 20)))
    with pytest.raises(ScenarioError, match=r"40,000,000 permutations.*--scenario-xosc-sample=N"):
        load(path)
    first, more, other = (
        run(load(path, sample=size, seed=seed), "ref-none", time_step=0.1).cases
        for size, seed in ((5, 0), (8, 0), (5, 1))
    )
    numbers = first["permutation"]
    assert list(first["collision_time"]) == approx(
        list((numbers % 20 + 1) / (numbers // 20 % 20 + 10))
    )
    assert set(numbers) < set(more["permutation"])
    assert not set(numbers) & set(other["permutation"])


def test_constraints_and_the_light_follow_parameters_that_are_made_of_others(tmp_path):
    limit = tag("ConstraintGroup/ValueConstraint", rule="lessThan", value="$top")
    sun = tag("Weather/Sun", azimuth=0, elevation="$height")
    init = tag("GlobalAction/EnvironmentAction/Environment", sun, name="e")
    approach(tmp_path, limit, init=init, further={"top": "${$gap * 2}", "height": "${$v - 10.5}"})
    with pytest.warns(UserWarning, match="4 of 6 permutations"):
        protocol = load(varying(tmp_path, ranges(v=(10, 12), gap=(5, 6))))
    steps = run(protocol, "ref-none", time_step=0.1).cases["step"]
    assert list(steps) == ["varied[constant-p1-night]", "varied[constant-p3-day]"]


def test_a_faulty_permutation_fails_its_own_item(tmp_path):
    approach(tmp_path)
    results = run(varying(tmp_path, ranges(v=(99, 99), gap=(495, 497))), "ref-none", time_step=0.1)
    assert list(results.cases["outcome"]) == ["no_response", "no_response", "error"]
    assert "s=501 is not on road 0" in next(iter(results.errors.values()))


def test_a_faulty_file_fails_its_own_item_and_the_run(pytester):
    folder = shutil.copytree(SAMPLES, pytester.path / "files")
    write(folder, name="good", stop=0.2)
    write(folder, name="unsupported", other=teleport("<GeoPosition/>"), valid=False)
    (folder / "catalogs" / "torn.xosc").write_text("<OpenSCENARIO>")
    options = "--scenario-protocol=files", "--scenario-sut=ref-none", "--scenario-time-step=0.1"
    result = pytester.runpytest(*options)
    assert result.ret == 1
    assert result.parseoutcomes()["passed"] == 1
    assert result.parseoutcomes()["xfailed"] == 6
    result.stdout.fnmatch_lines(["*<GeoPosition>: is not supported*"])
    result.stdout.fnmatch_lines(["*torn.xosc:1: not well-formed XML*"])


def test_the_options_reach_the_files_under_pytest(pytester):
    (maps := pytester.path / "maps").mkdir()
    path = write(pytester.path, ego=teleport(in_lane(0)), other=teleport(in_lane(14)))
    path.write_text(path.read_text().replace('"Ego"', '"Host"').replace("road.xodr", "Town9_Opt"))
    (pytester.path / "road.xodr").rename(maps / "TOWN9.xodr")
    pytester.makeini("[pytest]\nscenario_xosc_maps = maps\n")
    options = [f"--scenario-protocol={path}", "--scenario-sut=ref-none"]
    pytester.runpytest(*options).stderr.fnmatch_lines(
        ["*name one of Host, Other with --scenario-xosc-ego"]
    )
    options.append("--scenario-xosc-ego=host")
    pytester.runpytest(*options).stdout.fnmatch_lines(["*never sets Host moving*"])
    pytester.runpytest(*options, "--scenario-xosc-ego-speed-kph=36").assert_outcomes(xfailed=1)
    typo = pytester.runpytest(*options, "--scenario-xosc-ego-speed-kph=fast")
    typo.stderr.fnmatch_lines(["*must be a number from 1 to 360, not 'fast'"])


def test_a_name_for_the_ego_that_no_entity_has_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match="no entity is named Host"):
        load(write(tmp_path, entities=car("Ego") + car("Other")), ego="Host")


def limits(low, high):
    return tag("Range", lowerLimit=low, upperLimit=high)


def drawn(folder, shape, seed=0, runs=2000, **stated):
    (folder / "scenario.xosc").write_text("<OpenSCENARIO/>")
    each = tag("StochasticDistribution", shape, parameterName="x")
    path, files = varying(folder, tag("Stochastic", each, numberOfTestRuns=runs, **stated)), Files()
    variation = read_variation(files.read(path, "OpenSCENARIO"), files, Settings(seed=seed))
    return [
        float(variation.assignments(n)["x"].attributes["value"]) for n in range(variation.count)
    ]


BINS = tag("Bin", limits(0, 1), weight=1) + tag("Bin", limits(1, 3), weight=3)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (tag("UniformDistribution", limits(2, 5)), stats.uniform(2, 3)),
        (tag("NormalDistribution", expectedValue=3, variance=4), stats.norm(3, 2)),
        (
            tag("NormalDistribution", limits(3, 5), expectedValue=3, variance=4),
            stats.truncnorm(0, 1, 3, 2),
        ),
        # If the logarithm is standard normal, the mean is √e and the variance e² - e.
        (
            tag("LogNormalDistribution", expectedValue=np.e**0.5, variance=np.e**2 - np.e),
            stats.lognorm(1),
        ),
        (tag("Histogram", BINS), stats.rv_histogram(([1, 3], [0, 1, 3]), density=False)),
    ],
    ids=["uniform", "normal", "cut off", "log-normal", "histogram"],
)
def test_values_are_drawn_from_their_distribution(tmp_path, shape, expected):
    assert stats.kstest(drawn(tmp_path, shape), expected.cdf).pvalue > 0.001


def test_counts_and_sets_are_drawn_by_their_weights(tmp_path):
    counts = drawn(tmp_path, tag("PoissonDistribution", limits(1, 3), expectedValue=2))
    weights = stats.poisson(2).pmf([1, 2, 3])
    assert [counts.count(n) / 2000 for n in (1, 2, 3)] == approx(weights / weights.sum(), abs=0.035)
    elements = (tag("Element", value=n, weight=n) for n in (0, 1, 3))
    values = drawn(tmp_path, tag("ProbabilityDistributionSet", *elements))
    assert [values.count(n) / 2000 for n in (0, 1, 3)] == approx([0, 0.25, 0.75], abs=0.03)


def test_the_files_own_seed_goes_before_the_users(tmp_path):
    def values(seed, **stated):
        return drawn(tmp_path, tag("UniformDistribution", limits(0, 1)), seed, 3, **stated)

    assert values(1, randomSeed=7) == values(2, randomSeed=7) == values(7) != values(8)


def test_a_stochastic_variation_runs(tmp_path):
    approach(tmp_path)
    each = tag(
        "StochasticDistribution", tag("UniformDistribution", limits(10, 20)), parameterName="v"
    )
    cases = run(varying(tmp_path, tag("Stochastic", each, numberOfTestRuns=4)), "ref-none").cases
    assert cases["initial_speed"].nunique() == 4
    assert list(cases["collision_time"]) == approx(list(10 / cases["initial_speed"]))
