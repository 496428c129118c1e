"""highway-env's intelligent driver model as a SuT. It needs `pip install highway-env`.

The adapter only passes things on. The set speed, the lane's course and the other road users come
from the observation. The cycle time, the lane's width and all gains are highway-env's own.
"""

import math

import numpy as np
from highway_env.envs import HighwayEnv
from highway_env.road.lane import StraightLane
from highway_env.road.road import Road, RoadNetwork
from highway_env.vehicle.behavior import IDMVehicle
from highway_env.vehicle.kinematics import Vehicle

from scenario_protocol import Command, Observation

CYCLE_TIME = 1 / HighwayEnv.default_config()["simulation_frequency"]


class Idm:
    """Asks highway-env's `IDMVehicle` for an acceleration. The adapter suits only straight roads.

    It places the centre of each vehicle's box in metres from the ego's front bumper.
    """

    def __init__(self) -> None:
        self.car: IDMVehicle | None = None

    def step(self, observation: Observation) -> Command:
        ego = observation.ego
        car = self.car = self.car or _car_on_its_lane(observation)
        car.speed, car.target_speed = ego.speed, ego.set_speed
        others = [
            Vehicle(car.road, [seen.x, seen.y], seen.heading, math.hypot(seen.vx, seen.vy))
            for seen in observation.objects
        ]
        car.road.vehicles = [car, *others]
        # These two calls do what `IDMVehicle.act` does, without its steering.
        front, rear = car.road.neighbour_vehicles(car, car.lane_index)
        wanted = car.acceleration(ego_vehicle=car, front_vehicle=front, rear_vehicle=rear)
        # IDM is a cruise control. Past the comfort limits, its braking counts as an emergency.
        return Command(np.clip(wanted, -car.ACC_MAX, car.ACC_MAX), comfort=True)


def _car_on_its_lane(observation: Observation) -> IDMVehicle:
    centre = [-observation.ego.length / 2, 0.0]
    network = RoadNetwork()
    network.add_lane("here", "ahead", StraightLane(centre, observation.path[-1], speed_limit=None))
    return IDMVehicle(Road(network), centre, enable_lane_change=False)
