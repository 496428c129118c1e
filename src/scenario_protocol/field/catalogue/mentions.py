"""What English keywords tell of a report: vulnerable road users, darkness and a blocked view."""

from __future__ import annotations

import re

from scenario_protocol.field.catalogue.features import Report

_ROAD_USERS = {
    **dict.fromkeys(
        ("pedestrian", "pedestrians", "ped", "peds", "jogger", "jaywalker"), "pedestrian"
    ),
    **dict.fromkeys(
        ("cyclist", "cyclists", "bicyclist", "bicyclists", "pedalcyclist", "pedalcycle"), "cyclist"
    ),
    **dict.fromkeys(("bicycle", "bike", "ebike"), "cyclist"),
}
_PERSON = {"man", "woman", "child", "boy", "girl", "person", "male", "female"}
_ON_FOOT = {"walking", "walked", "running", "ran", "jogging", "crossing", "stepped", "darted"}
_MAKES_A_PLACE = re.compile(
    r"(lane|path|trail|way|route|rack|shop|sign|signal|light|bridge|island|crosswalk|walkway|"
    r"sidewalk|pole|fence|rail|railing|traffic)s?"
)
_FILLERS = {"a", "an", "the", "was", "is", "on", "riding", "operating", "his", "her"}
_MOTORISED = {"motor", "dirt", "quad"}
_GIVES_WAY = re.compile(r"avoid\w*|yield\w*|allow\w*|let\w*|for|miss\w*|no")
_DOES_NOT = {"failed", "failing", "fail", "not", "unable", "t", "without"}
_NEGATED = re.compile(r"\b(?:no|not|never|nothing|without|\w+n\Wt)\b[^.,;]{0,30}$")
_DARK = re.compile(
    r"\b(?:dark(?:ness)?\b(?![ -](?:colou?r|cloth|blue|gr[ae]y|green|red|brown|tint|sedan|suv|car))"
    r"|(?:at|during the|that|late) night\b|night ?-?time|midnight)"
)
_OBSTRUCTED = re.compile(
    r"\b(?:(?:view|vision|visibility|sight)\b[^.,;]{0,50}?\b(?P<verb>obstructed|blocked|obscured)"
    r"|(?:obstruct|block|obscur)(?:ed|ing|s)\b[^.,;]{0,30}\b(?:view|vision|visibility|sight)"
    r"|(?:view|visual|vision|sight) obstruction|(?:hidden|obscured) (?:by|behind|from)"
    r"|from (?:behind|between) (?:\w+ ){0,2}(?:parked|stopped|bus|truck|van))"
)


def vulnerable_road_user(report: Report) -> str | None:
    """`pedestrian` or `cyclist`, if the report has one as a party to the first contact."""
    words, contact, sentence, _ = report
    if _ROAD_USERS.keys().isdisjoint(words) and _PERSON.isdisjoint(words):
        return None
    two_vehicles_met = len(report.vehicles.intersection(words[sentence])) > 1
    for at in range(sentence.stop):
        if (kind := _kind_at(words, at)) is None or _is_given_way_to(words, at):
            continue
        # Police number a cyclist like any vehicle, as in "Unit 2, a bicycle".
        before = [word for word in words[max(at - 5, 0) : at] if word not in _FILLERS]
        is_numbered = not report.vehicles.isdisjoint([*before[-1:], *words[at + 1 : at + 2]])
        if is_numbered or not two_vehicles_met or contact < at <= contact + 3:
            return kind
    return None


def _kind_at(words: list[str], at: int) -> str | None:
    word = words[at]
    if word in _PERSON:
        return "pedestrian" if _ON_FOOT.intersection(words[at + 1 : at + 3]) else None
    if word not in _ROAD_USERS or words[at - 1] in _MOTORISED:
        return None
    after = [each for each in words[at + 1 : at + 3] if each != "crossing"][:1]
    return None if after and _MAKES_A_PLACE.fullmatch(after[0]) else _ROAD_USERS[word]


def _is_given_way_to(words: list[str], at: int) -> bool:
    before = " ".join(words[max(at - 7, 0) : at]).rpartition(".")[2].split()
    return any(map(_GIVES_WAY.fullmatch, before[-4:])) and _DOES_NOT.isdisjoint(before)


def states_darkness(text: str) -> bool:
    return _states(_DARK, text.casefold(), "dark", "night")


def states_an_obstructed_view(text: str) -> bool:
    return _states(_OBSTRUCTED, text.casefold(), "obs", "block", "hidden", "from be")


def _states(pattern: re.Pattern[str], text: str, *hints: str) -> bool:
    """`hints`: each match holds one of them, and they are quicker to look for."""
    if not any(hint in text for hint in hints):
        return False
    for found in pattern.finditer(text):
        start = found.start(found.lastindex or 0)
        if not _NEGATED.search(text, max(start - 45, 0), start):
            return True
    return False
