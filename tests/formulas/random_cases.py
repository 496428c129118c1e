"""Runs seeded random cases with all formulas in one mode: `random_cases.py MODE OUTPUT`."""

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


def protocol():
    draw = np.random.default_rng(1).uniform

    def scenario(layout, fixed=None, more=None, **ranges):
        sweep = {key: draw(*span, 2).round(3).tolist() for key, span in ranges.items()}
        fixed = {"pre_crash_time": 2.5} | (fixed or {})
        return {"name": layout, "layout": layout, "sweep": sweep, "fixed": fixed} | (more or {})

    speeds = {"ego_speed": (4, 20), "target_speed": (2, 4)}
    reactive = {"parametrizations": ["constant", "adaptive"]}
    scenarios = [
        scenario("crossing", more=reactive, angle_deg=(30, 150), priority_level=(-2, 2), **speeds),
        scenario("longitudinal", lateral_offset=(-2, 2), **speeds),
        scenario("turning", {"target_offset": 9.5}, ego_speed=(3, 6), target_speed=(1, 3)),
        scenario("bend", ego_speed=(8, 14), radius=(80, 200), lateral_offset=(-2, 2)),
    ]
    return Protocol.from_mapping({"name": "random", "time_step": 0.05, "scenario": scenarios})


def main(mode, output):
    dispatch.PATIENCE = 0
    if mode != "compiled":
        sys.modules["llvmlite"] = None
    sut = Sut("sut", ReadsEveryPrediction, sensors=[Sensor.camera(position_noise=0.1)])
    results = run(protocol(), sut)
    assert not results.errors, results.errors
    assert (compiler.compiler() is not None) == (mode == "compiled")
    if mode == "compiled":
        on_numpy, run_otherwise = [], dispatch._Formula.run_otherwise

        def noting_numpy(formula, arguments):
            seconds = formula._seconds
            found = run_otherwise(formula, arguments)
            if formula._seconds != seconds:
                on_numpy.append(formula.function.__name__)
            return found

        dispatch._Formula.run_otherwise = noting_numpy
        results = run(protocol(), sut)
        assert not dispatch.faults, dispatch.faults
        assert not on_numpy, set(on_numpy)
    results.cases.to_pickle(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
