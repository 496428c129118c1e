"""Small protocols and controllers that the tests of this folder share."""

from types import SimpleNamespace

import scenario_protocol_carla
from scenario_protocol import Body, Layout, Path, Protocol, RoadUser, Scene, Sut, Vehicle, run

KPH = 3.6
KINDS = {
    **dict.fromkeys(["ego", "car", "small-car", "large-car"], "car"),
    **dict.fromkeys(["adult", "child", "bobby-car"], "pedestrian"),
    **dict.fromkeys(["pallets", "tyre"], "object"),
    "bicycle": "bicycle",
    "scooter": "scooter",
}


def backend_at(address, **options):
    return scenario_protocol_carla.CarlaBackend(address, **options)


def sizes_in(backend):
    """A protocol's `road_users` table with the sizes of the server's blueprints."""
    fitted = [backend.fit(Body(name, kind, 1, 1, 1, 1)) for name, kind in KINDS.items()]
    return {
        body.name: {"length": body.length, "width": body.width, "height": body.height}
        for body in fitted
    }


def one_scenario(
    layout="longitudinal", target="car", *, time_step=0.05, time_limit=6, layouts=(), **steps
):
    scenario = {"name": "only", "layout": layout, "target": target, "steps": steps}
    return Protocol.from_mapping(
        {"name": "small", "time_step": time_step, "time_limit": time_limit, "scenario": [scenario]},
        layouts=layouts,
    )


def scripted(step, ego_speed=10.0):
    """A layout: the ego's centre starts at the origin, and the target's stands 30 m ahead."""

    def place(values, cast):
        return Scene(
            RoadUser("ego", cast.ego, Path(0.0, 0.0, 0.0), ego_speed),
            RoadUser("target", cast.target, Path(30.0, 0.0, 0.0)),
            script=lambda: SimpleNamespace(step=step),
        )

    return Layout("scripted", place, ())


def braking(deceleration, start=0.0):
    """Brakes from a set time, in a vehicle without delay."""

    def step(observation):
        return -deceleration if observation.time >= start - 1e-9 else None

    return Sut("braking", lambda: step, vehicle=Vehicle.ideal())


def only_case(protocol, sut, backend):
    results = run(protocol, sut, backend=backend)
    assert not results.errors, results.errors
    (case,) = results.cases.itertuples()
    return case


def only_error(protocol, sut, backend):
    results = run(protocol, sut, backend=backend)
    assert list(results.cases["outcome"]) == ["error"]
    (error,) = results.errors.values()
    return error
