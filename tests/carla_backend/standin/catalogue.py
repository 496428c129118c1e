"""The stand-in's blueprints. The sizes are made up, and none is a protocol's."""

# Half extents, and the box's centre from the actor's origin: x forward, y right, z up.
BOXES = {
    "vehicle.lincoln.mkz_2020": ((2.4375, 0.9375, 0.75), (0.375, 0.125, 0.75)),
    "vehicle.tesla.model3": ((2.375, 1.0625, 0.75), (0.25, 0.0, 0.75)),
    "vehicle.audi.tt": ((2.125, 1.0, 0.6875), (-0.25, -0.1875, 0.6875)),
    "vehicle.mini.cooper": ((1.875, 0.96875, 0.75), (0.125, 0.0, 0.75)),
    "vehicle.nissan.patrol": ((2.3125, 0.96875, 0.9375), (-0.125, 0.0625, 0.9375)),
    "vehicle.yamaha.yzf": ((1.125, 0.0, 0.625), (0.0, 0.0, 0.625)),
    "vehicle.diamondback.century": ((0.8125, 0.1875, 0.8125), (0.125, 0.0625, 0.8125)),
    "vehicle.bh.crossbike": ((0.75, 0.4375, 0.875), (0.0625, 0.0, 0.875)),
    "walker.pedestrian.0001": ((0.1875, 0.1875, 0.9375), (0.0, 0.0, 0.0)),
    "walker.pedestrian.0009": ((0.25, 0.25, 0.5625), (0.0, 0.0, 0.0)),
    "static.prop.box02": ((0.3125, 0.34375, 0.3125), (0.3125, -0.34375, 0.3125)),
    "static.prop.box03": ((0.25, 0.28125, 0.1875), (0.0, 0.25, 0.1875)),
    "static.prop.ironplank": ((0.75, 0.625, 0.015625), (0.0, 0.0, 0.015625)),
    "sensor.other.collision": ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0)),
    "sensor.camera.depth": ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0)),
    "sensor.camera.rgb": ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0)),
}
# A skeleton's box with an arm held out, as servers after 0.9.16 give it.
POSED_WALKER = (0.15625, 0.5625, 0.9375), (0.0625, 0.25, 0.0)
BOOL, INT, FLOAT, STRING = 1, 2, 3, 4


def definitions(missing):
    found = []
    for uid, name in enumerate(BOXES, 1):
        attributes = [["role_name", STRING, "", [], True, False]]
        if name.startswith("walker."):
            attributes.append(["is_invincible", BOOL, "true", [], True, False])
        if name.startswith("sensor.camera."):
            sizes = ("image_size_x", INT, "800"), ("image_size_y", INT, "600"), ("fov", FLOAT, "90")
            attributes += [[*each, [], True, False] for each in sizes]
        if name not in missing:
            found.append([uid, name, name.replace(".", ","), attributes])
    return found
