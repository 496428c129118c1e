"""A user's repository: a controller and a layout in a conftest.py, with modules beside it."""

SCENARIO = """
[[scenario]]
name = "rear{number}"
group = "C2C"
layout = "{layout}"
target = "car"
steps = {{ ego_speed_kph = [{number}0, 10{number}] }}
"""


def protocol(layout):
    head = 'name = "small"\ntime_step = 0.05\nsensors = [{ position_noise = 0.1 }]\n'
    return head + "".join(SCENARIO.format(number=each, layout=layout) for each in range(2, 8))


FILES = {
    "conftest": """
        import os

        import tuning
        from scenario_protocol import Command, Layout, Parameter, Path, RoadUser, Scene, Sut


        class Aeb:
            braking = False

            def step(self, observation):
                from brakes.force import full

                tuning.on_step(observation)
                self.braking |= any(seen.ttc < tuning.TTC for seen in observation.objects)
                return Command(full()) if self.braking else None


        def place(values, cast):
            speed = values["ego_speed"]
            return Scene(
                RoadUser("ego", cast.ego, Path(-cast.ego.length / 2, 0.0, 0.0), speed),
                RoadUser("target", cast.target, Path(tuning.LEAD_TIME * speed, 0.0, 0.0)),
            )


        def pytest_configure():
            tuning.TTC = 1.3
            tuning.PYTEST = os.getpid()


        def pytest_scenario_layouts():
            return Layout("own", place, [Parameter("ego_speed", unit="m/s")])


        def pytest_scenario_suts():
            return Sut("aeb", Aeb)
    """,
    "brakes/__init__": "",
    "brakes/force": "def full():\n    return -8.0",
}


def make_project(pytester, on_step="pass"):
    """`on_step` is a statement that runs in each call of the controller, but only on a worker."""
    tuning = f"""
        import contextlib, os, signal

        TTC = 0.0
        LEAD_TIME = 2.5

        def on_step(observation):
            if os.getpid() != PYTEST:
                {on_step}
    """
    pytester.makepyfile(**FILES, tuning=tuning)
    pytester.makefile(".toml", small=protocol("own"))


def run_pytest(pytester, *options):
    return pytester.runpytest_subprocess("--scenario-protocol=small.toml", *options, timeout=120)
