"""The accident commands among those of the core and of a user's plugin."""

from functools import partial
from types import SimpleNamespace

import pytest

from scenario_protocol import ScenarioError
from scenario_protocol.cli import command_parser
from scenario_protocol.registry import Registry


@pytest.fixture
def parser_with_users_command(monkeypatch):
    def make_parser(name):
        def pytest_scenario_commands(commands):
            commands.add_parser(name, help="the user's own")

        plugin = SimpleNamespace(pytest_scenario_commands=pytest_scenario_commands)
        monkeypatch.setattr(Registry, "standalone", partial(Registry.standalone, [plugin]))
        return command_parser()

    return make_parser


def test_the_help_lists_them_between_the_cores_and_a_users(parser_with_users_command):
    lines = parser_with_users_command("hello").format_help().splitlines()
    names = [line.split()[0] for line in lines if line.startswith("    ") and line[4] != " "]
    wanted = ["init", "score", "catalogue", "train-catalogue", "weights", "hello"]
    assert [name for name in names if name in wanted] == wanted


def test_a_plugin_that_takes_one_of_their_names_is_blamed(parser_with_users_command):
    with pytest.raises(ScenarioError, match="conflicting subparser: weights") as raised:
        parser_with_users_command("weights")
    assert "test_commands.py" in str(raised.value)
