"""The stand-in's world. Each public method is the remote call of the same name."""

import math
import os
import struct
import time

import msgpack

from carla_backend.standin import catalogue, drivetrain, town
from carla_backend.standin.camera import depth_image
from carla_backend.standin.physics import Actor, first_touch, road_of, rotated

SNAPSHOTS = 1
"""The stream of world snapshots. A sensor's stream has its actor's id."""
SNAPSHOT_TYPE, COLLISION_TYPE, DEPTH_TYPE = 17, 0, 1
EVERYWHERE = (-math.inf, math.inf), (-math.inf, math.inf)
VOID = object()
FIRST_SETTINGS = [False, False, [False], True, 0.02, 5, 0, True, 3000, 2000, True]
FIRST_WEATHER = [5, 0, 0, 10, 0, 45, 2, 1, 0, 0, 1, 0, 0, 0]
FAULTS = {
    "version": "0.9.16",
    "missing": [],  # blueprints
    "refused": [],  # blueprints whose spawn fails
    "events": "prompt",  # or late, or never
    "bulge": 0.0,  # how far the hulls of the others stand out from their boxes
    "rebound": True,  # whether a hit stops the ego
    "ground": True,
    "tyres": "stiff",  # or soft
    "posed_walkers": False,  # whether a walker's box is its skeleton's
    "folders": ["/recordings"],  # that exist on the server
    "refusal": None,  # of any client
    "scenery": None,  # [a type, the ego's tick at which it scrapes that]
    "slow": [],  # [a call, its number, seconds]: announced on stdout, and answered late
    "ignored": [],  # kinds of batch command
    "mishap": None,  # [die, freeze, skip, stick or vanish, the number of the ego, its tick]
}


class Refusal(Exception):  # noqa: N818
    pass


class Simulator:
    def __init__(self, stream_port, publish):
        self._stream_port, self._publish = stream_port, publish
        self._frame, self._seconds, self._episode, self._next_id = 0, 0.0, 1, 10
        self._faults, self._actors, self._late = dict(FAULTS), {}, []
        self._settings, self._weather = FIRST_SETTINGS, FIRST_WEATHER
        self._road, self._ground, self._town = EVERYWHERE, 0.0, None
        self._maps, self._drives, self._towns = [], [], []
        self._recordings, self._recording = [], False
        self._calls = {}

    # Calls of the stand-in's own, for the tests.

    def standin_configure(self, faults):
        self._faults |= faults

    def count(self, call):
        self._calls[call] = self._calls.get(call, 0) + 1
        if self._faults["slow"][:2] == [call, self._calls[call]]:
            print("slow", flush=True)
            time.sleep(self._faults["slow"][2])

    def standin_report(self):
        return {
            "actors": [actor.type for actor in self._actors.values()],
            "restored": self._settings[:4] == FIRST_SETTINGS[:4]
            and math.isclose(self._settings[4], FIRST_SETTINGS[4], rel_tol=1e-6)
            and self._weather == FIRST_WEATHER,
            "maps": self._maps,
            "drives": self._drives,
            "towns": self._towns,
            "recordings": self._recordings,
            "recording": self._recording,
            "calls": self._calls,
        }

    # The connection, the map and the settings.

    def version(self):
        return self._faults["version"]

    def get_episode_info(self):
        if self._faults["refusal"]:
            raise Refusal(self._faults["refusal"])
        return [self._episode, self.get_sensor_token(SNAPSHOTS)]

    def get_sensor_token(self, stream):
        return [struct.pack("<IHBB16s", stream, self._stream_port, 1, 0, b"")]

    def get_required_files(self, folder):
        return []

    def query_lights_state(self, client):
        return []

    def get_episode_settings(self):
        return self._settings

    def set_episode_settings(self, settings):
        self._settings = settings
        return self._frame

    def get_weather_parameters(self):
        return self._weather

    def set_weather_parameters(self, weather):
        self._weather = weather

    def copy_opendrive_to_file(self, text, mesh):
        self._maps.append(text)
        return VOID

    def get_available_maps(self):
        return [f"/Game/Carla/Maps/{name}" for name in town.TOWNS]

    def get_map_info(self):
        return [f"Carla/Maps/{self._town or 'OpenDriveMap'}", []]

    def get_map_data(self):
        return town.TOWNS[self._town] if self._town else self._maps[-1]

    def start_recorder(self, name, additional_data):
        self._recording = name.rpartition("/")[0] in self._faults["folders"]
        self._recordings += [name] * self._recording
        return name if self._recording else ""

    def stop_recorder(self):
        self._recording = False
        return VOID

    def load_new_episode(self, name, reset_settings, layers):
        if name not in ("OpenDriveMap", *town.TOWNS):
            raise Refusal(f"Map '{name}' not found")
        self._episode, self._actors, self._weather = self._episode + 1, {}, [0] * 14
        if name in town.TOWNS:
            self._road, self._ground, self._town = EVERYWHERE, town.GROUND, name
            self._towns.append(name)
        else:
            self._road = road_of(self._maps[-1]) if self._faults["ground"] else ((0, 0), (0, 0))
            self._ground, self._town = 0.0, None
        if reset_settings:
            self._settings = FIRST_SETTINGS
        return VOID

    # Actors.

    def get_actor_definitions(self):
        return catalogue.definitions(self._faults["missing"])

    def spawn_actor(self, description, transform):
        return self.spawn_actor_with_parent(description, transform, 0)

    def spawn_actor_with_parent(self, description, transform, parent, *attachment):
        self._next_id += 1
        actor = Actor(self._next_id, description, transform, parent, self._ground)
        if actor.type in self._faults["refused"] or (actor.simulated and actor.bottom < 0.05):
            raise Refusal("Spawn failed because of collision at spawn position")
        self._actors[actor.id] = actor
        if actor.attributes["role_name"] == "hero":
            self._drives.append({"ticks": 0, "hit": None, "track": [], "cast": []})
        return self._wire(actor)

    def _wire(self, actor):
        token = self.get_sensor_token(actor.id)[0] if actor.type.startswith("sensor.") else b""
        posed = self._faults["posed_walkers"] and actor.type.startswith("walker.")
        extent, centre = catalogue.POSED_WALKER if posed else (actor.extent, actor.centre)
        box = [centre, extent, [0, 0, 0]]
        return [actor.id, actor.parent, actor.description, box, b"", token]

    def _actor(self, number):
        if number not in self._actors:
            raise Refusal(f"unable to find actor {number}")
        return self._actors[number]

    def get_actors_by_id(self, numbers):
        return [self._wire(self._actors[each]) for each in numbers if each in self._actors]

    def get_actor_bounding_box(self, number):
        return self._wire(self._actor(number))[3]

    def get_physics_control(self, number):
        car = self._actor(number)

        def place_of(ahead, right):
            dx, dy = rotated(ahead, right, car.yaw)
            return car.x + dx, car.y + dy, car.z

        return drivetrain.physics_control(place_of, drivetrain.STIFFNESS[self._faults["tyres"]])

    def destroy_actor(self, number):
        del self._actors[self._actor(number).id]
        return True

    def set_actor_simulate_physics(self, number, enabled):
        self._actor(number).simulated = enabled
        return VOID

    def set_actor_collisions(self, number, enabled):
        self._actor(number).solid = enabled
        return VOID

    def set_vehicle_light_state(self, number, state):
        self._actor(number).lights = state[0]

    def apply_batch(self, commands, do_tick):
        answers = []
        for ((kind, (number, *fields)),) in commands:
            try:
                if kind not in self._faults["ignored"]:
                    self._command(kind, self._actor(number), *fields)
                answers.append([[1, number]])
            except Refusal as refusal:
                answers.append([[0, [str(refusal)]]])
        return answers

    def _command(self, kind, actor, value=None, speed=None):
        if kind == 1:
            self.destroy_actor(actor.id)
        elif kind == 2:
            actor.throttle, actor.steer, actor.brake, _, _, manual, gear = value
            actor.held_gear = gear if manual else 0
        elif kind in (6, 7):
            # It is there before the step begins, and touches nothing on its way.
            actor.put(value)
            actor.previous = actor.pose
            if kind == 7:
                actor.z, actor.pace = actor.z + actor.extent[2], speed
        elif kind == 8:
            (actor.vx, actor.vy, actor.vz), actor.kept_its_speed = value, False
        elif kind == 14:
            actor.simulated, actor.vz = value, 0.0
        elif kind == 9:
            actor.spin = value[2]
        else:
            raise Refusal(f"the stand-in has no command of kind {kind}")

    # Time.

    def idle(self):
        if not self._settings[0]:
            self._advance()

    def tick_cue(self):
        self._advance()
        return self._frame

    def _advance(self):
        step = self._settings[2][1] if self._settings[2][0] else 0.01
        self._frame, self._seconds = self._frame + 1, self._seconds + step
        actors = list(self._actors.values())
        _, _, _, substepping, longest, most = self._settings[:6]
        substep = step / min(math.ceil(step / longest - 1e-4), most) if substepping else step
        for actor in actors:
            if actor.simulated:
                actor.move(step, self._road, drivetrain.STIFFNESS[self._faults["tyres"]], substep)
        for actor in actors:
            if actor.attributes["role_name"] == "hero":
                self._witness(actor, step)
        for actor in actors:
            actor.previous, actor.last_frame = actor.pose, actor.middle()
        while self._late and self._late[0][0] <= self._frame:
            self._publish(*self._late.pop(0)[1:])
        self._publish(SNAPSHOTS, self._message(SNAPSHOT_TYPE, self._snapshot(step)))
        for camera in (each for each in actors if each.type == "sensor.camera.depth"):
            if ego := self._actors.get(camera.parent):
                others = [each for each in actors if each.solid and each is not ego]
                self._publish(
                    camera.id, self._message(DEPTH_TYPE, depth_image(camera, ego, others))
                )

    def _witness(self, ego, step):
        """Keep the stand-in's own account of each drive, from when the others are on the road."""
        drive = self._drives[-1]
        drive["ticks"] += 1
        others = [
            each
            for each in self._actors.values()
            if each is not ego and not each.type.startswith("sensor.") and each.bottom < 2
        ]
        if others and not drive["cast"]:
            drive["cast"] = [[each.type, each.bottom] for each in others]
            drive |= {"sun": self._weather[5], "lights": ego.lights}
        if drive["cast"]:
            poses = [[*each.middle(), each.yaw] for each in (ego, *others)]
            speeds = [math.hypot(each.vx, each.vy) * each.simulated for each in (ego, *others)]
            now = {"speed": speeds[0], "speeds": speeds, "poses": poses, "gear": ego.gearbox.gear}
            drive["track"].append(now | {"pedals": [ego.throttle, ego.steer, ego.brake]})
        if (scenery := self._faults["scenery"]) and scenery[1] == drive["ticks"]:
            self._send_collision(ego, [0, 0, [0, scenery[0], []], [[0] * 3] * 3, b"", b""])
        for other in others:
            if other.solid and (touch := first_touch(ego, other, self._faults["bulge"])):
                self._hit(drive, ego, other, *touch, step)
        if (mishap := self._faults["mishap"]) and mishap[1:] == [len(self._drives), drive["ticks"]]:
            self._suffer(mishap[0], others)

    def _hit(self, drive, ego, other, share, last_slice, step):
        if drive["hit"] is None:
            moves = [
                [b - a for a, b in zip(start, each.middle(), strict=True)]
                for each, start in ((ego, ego.middle(0)), (other, other.last_frame[:2]))
            ]
            seconds = (len(drive["track"]) - 2 + share) * step
            drive["hit"] = {"time": seconds, "speed": math.dist(*moves) / step}
        if self._faults["rebound"]:
            ego.x, ego.y, ego.yaw = ego.pose_at(share - last_slice)
            ego.vx, ego.vy = -0.2 * ego.vx, -0.2 * ego.vy
        self._send_collision(ego, self._wire(other))

    def _send_collision(self, ego, other):
        body = msgpack.packb([self._wire(ego), other, [1000.0, 0.0, 0.0]])
        for sensor in self._actors.values():
            if sensor.type == "sensor.other.collision" and self._faults["events"] != "never":
                due = self._frame + 2 * (self._faults["events"] == "late")
                self._late.append((due, sensor.id, self._message(COLLISION_TYPE, body)))

    def _suffer(self, mishap, others):
        if mishap == "die":
            os._exit(1)
        elif mishap == "freeze":
            time.sleep(3600)
        elif mishap == "skip":
            self._frame += 1
        elif mishap == "stick":
            self._faults["ignored"] = [6, 7, 8]
        elif mishap == "vanish":
            self.destroy_actor(others[0].id)

    def _message(self, kind, body):
        header = struct.pack("<QQd6f", kind, self._frame, self._seconds, *[0] * 6)
        return struct.pack("<I", len(header) + len(body)) + header + body

    def _snapshot(self, step):
        parts = [struct.pack("<Qdf3iI", self._episode, time.time(), step, 0, 0, 0, 0)]
        for each in self._actors.values():
            # Without physics an actor reads no velocity, however it is moved.
            motion = [each.vx, each.vy, each.vz, 0, 0, each.spin] if each.simulated else [0] * 6
            pose = each.x, each.y, each.z, 0, each.yaw, 0
            parts.append(struct.pack("<IB15f54s", each.id, 1, *pose, *motion, 0, 0, 0, b""))
        return b"".join(parts)
