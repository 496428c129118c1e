"""The stand-in's towns: wide streets that cross on level ground, and a street that climbs."""

import math

GROUND = 3.0
CROSSING, STREET_HEADING = (250.0, 100.0), 0.5
"""In OpenDRIVE's frame, whose y is CARLA's -y."""


def _street(number, heading, length, slope=0.0, through=CROSSING):
    x, y = (
        at - length / 2 * f(heading) for at, f in zip(through, (math.cos, math.sin), strict=True)
    )

    def side(sign):
        kinds = list(enumerate(("driving", "driving", "sidewalk"), 1))
        return "".join(
            f'<lane id="{sign * n}" type="{kind}" level="false">'
            '<width sOffset="0" a="3.5" b="0" c="0" d="0"/></lane>'
            for n, kind in (kinds if sign < 0 else reversed(kinds))
        )

    return (
        f'<road name="" length="{length}" id="{number}" junction="-1"><planView>'
        f'<geometry s="0" x="{x}" y="{y}" hdg="{heading}" length="{length}"><line/></geometry>'
        f'</planView><elevationProfile><elevation s="0" a="{GROUND}" b="{slope}" c="0" d="0"/>'
        f'</elevationProfile><lanes><laneSection s="0"><left>{side(1)}</left>'
        f'<center><lane id="0" type="none" level="false"/></center><right>{side(-1)}</right>'
        "</laneSection></lanes></road>"
    )


def _town(*streets):
    place = "<geoReference><![CDATA[+proj=tmerc +lat_0=0 +lon_0=0]]></geoReference>"
    header = f'<header revMajor="1" revMinor="4">{place}</header>'
    return f"<OpenDRIVE>{header}{''.join(streets)}</OpenDRIVE>"


_HILL = _street(0, 0.0, 400, slope=0.03, through=(0.0, -500.0))
TOWNS = {
    "Town01": _town(
        _HILL, _street(1, STREET_HEADING, 400), _street(2, STREET_HEADING + 1.5707963, 200)
    ),
    "Town02": _town(_HILL),
}
