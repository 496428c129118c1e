"""Runs the job of job.py in this project's simulator, in libsumo and in highway-env."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import libsumo
from highway_env.road.road import Road, RoadNetwork
from highway_env.vehicle.kinematics import Vehicle as HighwayVehicle
from job import (
    DECELERATION,
    EGO_SPEEDS,
    LENGTH,
    START_TTC,
    TARGET_SPEEDS,
    TIME_STEP,
    TRIGGER_TTC,
    Case,
    Outcome,
)
from pandas import DataFrame

from scenario_protocol import (
    BatchCommand,
    BatchObservation,
    Command,
    Observation,
    Protocol,
    Sut,
    run,
)

ROAD_LENGTH = 1000


class PlainAeb:
    braking = False

    def step(self, observation: Observation) -> Command | None:
        self.braking |= any(seen.ttc < TRIGGER_TTC for seen in observation.objects)
        return Command(acceleration=-DECELERATION) if self.braking else None


class BatchAeb:
    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        braking = observation.state("braking", False)
        braking |= (observation.objects.ttc < TRIGGER_TTC).any(axis=1)
        return BatchCommand(-DECELERATION, where=braking)


def in_scenario_protocol(controller: type, cases: Sequence[Case]) -> Outcome:
    """Run the cases with `scenario_protocol.run`.

    The call also loads the protocol, runs the passive reference and builds the case table. All of
    that is timed, but only the controller's own ticks count as steps.
    """
    return Outcome(_case_table(controller, cases)["collided"].tolist(), _steps(tuple(cases)))


@cache
def _steps(cases: tuple[Case, ...]) -> int:
    """Count the controller's ticks in a separate run, cached so that later rounds omit it."""
    sizes = []

    class Counting(BatchAeb):
        def step_batch(self, observation: BatchObservation) -> BatchCommand:
            sizes.append(len(observation))
            return super().step_batch(observation)

    _case_table(Counting, cases)
    return sum(sizes)


def plain_controller_alone(cases: Sequence[Case]) -> Outcome:
    """Call the plain controller on ready-made observations, with no simulator at all.

    No simulator could run that controller faster. It brakes in half of the calls.
    """
    far, near = (SimpleNamespace(objects=(SimpleNamespace(ttc=ttc),)) for ttc in (3.0, 0.5))
    ticks = [far] * 400 + [near] * 400
    for _ in cases:
        step = PlainAeb().step
        for observation in ticks:
            step(observation)
    return Outcome([], len(cases) * len(ticks))


def _case_table(controller: type, cases: Sequence[Case]) -> DataFrame:
    counts = (len(set(speeds)) for speeds in zip(*cases, strict=True))
    spans = zip(Case._fields, (EGO_SPEEDS, TARGET_SPEEDS), counts, strict=True)
    sweep = {key: {"from": low, "to": high, "count": count} for key, (low, high), count in spans}
    scenario = {
        "name": "rear",
        "layout": "longitudinal",
        "fixed": {"pre_crash_time": START_TTC},
        "sweep": sweep,
    }
    settings = {"name": "job", "time_step": TIME_STEP, "sensors": "ideal", "vehicle": "ideal"}
    protocol = Protocol.from_mapping(settings | {"scenario": [scenario]})
    return run(protocol, Sut("aeb", controller)).cases


def in_libsumo(at_once: int, cases: Sequence[Case]) -> Outcome:
    """Run the cases in one SUMO simulation, `at_once` at a time, each on a road of its own."""
    with tempfile.TemporaryDirectory() as folder:
        network = Path(folder, "roads.net.xml")
        network.write_text(_sumo_network(at_once))
        options = {
            "net-file": network,
            "step-length": TIME_STEP,
            "step-method.ballistic": True,
            "collision.action": "remove",
            "collision.mingap-factor": 0,
            "time-to-teleport": -1,
            "no-step-log": True,
            "no-warnings": True,
            "xml-validation": "never",
        }
        libsumo.start(["sumo", *(f"--{name}={value}" for name, value in options.items())])
    libsumo.vehicletype.setLength("DEFAULT_VEHTYPE", LENGTH)
    libsumo.vehicletype.setMinGap("DEFAULT_VEHTYPE", 0)
    for road in range(at_once):
        libsumo.route.add(str(road), [f"road{road}"])
    collided, steps = [], 0
    for first in range(0, len(cases), at_once):
        outcome = _sumo_round(cases[first : first + at_once], first)
        collided, steps = collided + outcome.collided, steps + outcome.steps
    libsumo.close()
    return Outcome(collided, steps)


def _sumo_network(roads: int) -> str:
    parts = []
    for road in range(roads):
        y = 10 * road
        lane = (
            f'<lane id="road{road}_0" index="0" speed="60" length="{ROAD_LENGTH}" '
            f'shape="0,{y} {ROAD_LENGTH},{y}"/>'
        )
        parts.insert(0, f'<edge id="road{road}" from="a{road}" to="b{road}">{lane}</edge>')
        for end, x, lanes in (("a", 0, ""), ("b", ROAD_LENGTH, f"road{road}_0")):
            parts.append(
                f'<junction id="{end}{road}" type="dead_end" x="{x}" y="{y}" '
                f'incLanes="{lanes}" intLanes="" shape="{x},{y} {x},{y + 1}"/>'
            )
    bounds = f"0,0,{ROAD_LENGTH},{10 * roads}"
    location = (
        f'<location netOffset="0,0" convBoundary="{bounds}" origBoundary="{bounds}" '
        'projParameter="!"/>'
    )
    return f'<net version="1.20">{location}{"".join(parts)}</net>'


def _sumo_round(cases: Sequence[Case], first: int) -> Outcome:
    """Run one case on each road. `first` is the first case's number, which keeps names unique."""
    vehicle = libsumo.vehicle
    speed_of, position_of = vehicle.getSpeed, vehicle.getLanePosition
    running = {f"ego{first + road}": f"target{first + road}" for road in range(len(cases))}
    for road, ((ego, target), case) in enumerate(zip(running.items(), cases, strict=True)):
        for name, position, speed in (
            (ego, 10, case.ego_speed),
            (target, 10 + LENGTH + case.gap, case.target_speed),
        ):
            vehicle.add(name, str(road))
            vehicle.moveTo(name, f"road{road}_0", position)
            vehicle.setSpeedMode(name, 0)
            vehicle.setLaneChangeMode(name, 0)
            vehicle.setPreviousSpeed(name, speed, 0)
            vehicle.setSpeed(name, speed)
    collided, braking, steps = dict.fromkeys(running, False), set(), 0
    while running:
        libsumo.simulationStep()
        steps += len(running)
        for name in libsumo.simulation.getCollidingVehiclesIDList():
            if running.pop(name, None):
                collided[name] = True
        for ego, target in list(running.items()):
            speed = speed_of(ego)
            closing = speed - speed_of(target)
            if closing <= 0:
                vehicle.remove(ego)
                vehicle.remove(running.pop(ego))
            elif (
                position_of(target) - position_of(ego) - LENGTH < TRIGGER_TTC * closing
                or ego in braking
            ):
                braking.add(ego)
                vehicle.setSpeed(ego, max(speed - DECELERATION * TIME_STEP, 0))
    return Outcome(list(collided.values()), steps)


def in_highway_env(cases: Sequence[Case]) -> Outcome:
    """Run the cases on highway-env's bare road and vehicles, without its Gymnasium layer."""
    collided, steps, network = [], 0, RoadNetwork.straight_road_network(lanes=1, speed_limit=60)
    for case in cases:
        road = Road(network)
        ego = HighwayVehicle(road, [0, 0], speed=case.ego_speed)
        target = HighwayVehicle(road, [ego.LENGTH + case.gap, 0], speed=case.target_speed)
        road.vehicles += [ego, target]
        while not ego.crashed and (closing := ego.speed - target.speed) > 0:
            if target.position[0] - ego.position[0] - ego.LENGTH < TRIGGER_TTC * closing:
                ego.act({"steering": 0, "acceleration": -DECELERATION})
            road.step(TIME_STEP)
            steps += 1
        collided.append(bool(ego.crashed))
    return Outcome(collided, steps)
