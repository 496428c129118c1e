"""Runs seeded random cases with all formulas in one mode: `random_cases.py MODE OUTPUT`."""

import math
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
    compiled, compile_listing = [], compiler.compile_listing

    def noting_the_result(listing):
        compiled.append(compile_listing(listing))
        return compiled[-1]

    compiler.compile_listing = noting_the_result
    dispatch.WITH_CACHED_CODE = dispatch.WITHOUT_CACHED_CODE = dispatch.Patience(0, 0, 0)
    if mode != "compiled":
        sys.modules["numba"] = None
        dispatch.FEW_ELEMENTS = math.inf if mode == "floats" else 0
    sut = Sut("sut", ReadsEveryPrediction, sensors=[Sensor.camera(position_noise=0.1)])
    results = run(protocol(), sut)
    assert not results.errors, results.errors
    assert (compiler.numba() is not None) == (mode == "compiled")
    if mode == "compiled":
        results = run(protocol(), sut)
        assert len(compiled) > 15
        assert all(compiled)
        assert not dispatch._uncompiled
    results.cases.to_pickle(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
