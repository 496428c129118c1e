"""Runs seeded random cases with all formulas in one mode: `random_cases.py MODE OUTPUT`."""

import gc
import sys

import numpy as np

from scenario_protocol import BatchCommand, Protocol, Sensor, Sut, run
from scenario_protocol.formulas import compiler, dispatch


class ReadsEveryPrediction:
    def step_batch(self, observation):
        objects, braking = observation.objects, observation.state("braking", False)
        close = (objects.ttc < 0.8) | (objects.headway < 2) | (objects.predicted_pet < 0.1)
        braking |= (close & (objects.x < 12)).any(axis=1)
        return BatchCommand(-7.0, where=braking)


class CruisesAndSwerves:
    def step_batch(self, observation):
        close = (observation.objects.ttc < 1.2).any(axis=1)
        return BatchCommand(-0.5, comfort=True, steering=0.05, steering_where=close)


def protocol():
    draw = np.random.default_rng(1).uniform

    def scenario(layout, fixed=None, more=None, **ranges):
        sweep = {key: draw(*span, 2).round(3).tolist() for key, span in ranges.items()}
        fixed = {"pre_crash_time": 2.5} | (fixed or {})
        return {"name": layout, "layout": layout, "sweep": sweep, "fixed": fixed} | (more or {})

    speeds = {"ego_speed": (4, 20), "target_speed": (2, 4)}
    reactive = {"parametrizations": ["constant", "adaptive"]}
    parked = {"road_users": ["small-car"], "gap_to_ego_path": 1.0, "gap_to_target_path": 1.0}
    hidden = {"name": "hidden", "target": "adult", "obstruction": [parked]}
    braking = {"name": "braking"}
    scenarios = [
        scenario("crossing", more=reactive, angle_deg=(30, 150), priority_level=(-2, 2), **speeds),
        scenario("crossing", {"target_speed": 1.5}, hidden, ego_speed=(8, 14)),
        scenario("longitudinal", lateral_offset=(-2, 2), **speeds),
        scenario("longitudinal", {"gap": 20}, braking, target_deceleration=(2, 6), **speeds),
        scenario("turning", {"target_offset": 9.5}, ego_speed=(3, 6), target_speed=(1, 3)),
        scenario("bend", ego_speed=(8, 14), radius=(80, 200), lateral_offset=(-2, 2)),
    ]
    return Protocol.from_mapping({"name": "random", "time_step": 0.05, "scenario": scenarios})


def main(mode, output):
    dispatch.PATIENCE = 0
    if mode != "compiled":
        sys.modules["llvmlite"] = None
    suts = [
        Sut("brakes", ReadsEveryPrediction, sensors=[Sensor.camera(position_noise=0.1)]),
        Sut("swerves", CruisesAndSwerves),
    ]
    results = run(protocol(), suts)
    assert not results.errors, results.errors
    assert isinstance(compiler.compiler(), compiler.Compiler) == (mode == "compiled")
    if mode == "compiled":
        on_numpy, run_otherwise = [], dispatch._Formula.run_otherwise

        def noting_numpy(formula, arguments):
            seconds = formula._seconds
            found = run_otherwise(formula, arguments)
            if formula._seconds != seconds:
                on_numpy.append(formula.function.__name__)
            return found

        dispatch._Formula.run_otherwise = noting_numpy
        results = run(protocol(), suts)
        assert not dispatch.why_on_numpy(), dispatch.why_on_numpy()
        assert not on_numpy, set(on_numpy)
        formulas = [each for each in gc.get_objects() if type(each) is dispatch._Formula]
        never_run = [each.function.__name__ for each in formulas if not each.variants]
        assert not never_run, f"add a case that needs {never_run}"
    results.cases.to_pickle(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
