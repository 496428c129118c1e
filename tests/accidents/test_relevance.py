"""From a table of scenarios, frequencies and severities to weights."""

from pathlib import Path

from scenario_protocol.results.weights import load_weights


def test_weights_from_an_accident_table(command):
    Path("accidents.csv").write_text(
        "Scenario;Frequency;Severity\nCCRs;1.200;0,5\nCPNA;30;10\nTire;50;2\n"
    )
    status, output = command("weights", "accidents.csv", "--cover=0.85", "--output=own.toml")
    assert status == 0
    assert (
        "CCRs 1200 0.5 60.0% 60.0% * CPNA 30 10 30.0% 90.0% * Tire 50 2 10.0% 100.0% * These 2 of 3"
        in output
    )
    assert [each.weight for each in load_weights("own.toml").scenario] == [0.6, 0.3, 0.1]


def test_an_ambiguous_number_is_not_guessed(command):
    Path("accidents.csv").write_text("scenario;frequency;severity\nCCRs;1.200;2\n")
    assert (
        "row 2: frequency '1.200' may hold a decimal mark or a thousands"
        in command("weights", "accidents.csv")[1]
    )
