"""Finds pedestrians, cyclists, darkness and a blocked view in a report, by English keywords."""

from __future__ import annotations

import re

from scenario_protocol_accidents.catalogue.features import CONTACT, Report

_ROAD_USERS = {
    word: kind
    for kind, words in {
        "pedestrian": "pedestrian ped jogger jaywalker skateboarder wheelchair",
        "cyclist": "cyclist bicyclist pedalcyclist pedalcycle bicycle bike ebike scooter",
    }.items()
    for singular in words.split()
    for word in (singular, f"{singular}s")
}
_PERSON = {"man", "woman", "child", "children", "boy", "girl", "person", "worker", "male", "female"}
_ON_FOOT = re.compile(r"(?:was )?(?:walk|jog|step|dart|cross|(?:ran|running) (?:into|across|out))")
_TWO_WHEELS_WITH_ENGINE = {"motorcycle", "motorcyclist", "motorbike", "moped"}
_BEFORE_A_PLACE = {"at", "past", "near", "approaching", "before", "through", "on", "in"}
_NEAR_MISS = {"not", "t", "never", "nearly", "almost", "no", "without"}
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
    r"\b(?:darkness|(?:was|is|after|in the|getting|very|pitch) dark\b"
    r"(?![ -](?:colou?r|blue|gr|red|br))"
    r"|dark(?=[,.;]| (?:and|out|road|street|condition|rural|unl))"
    r"|(?:at|during the|that|late) night\b|night ?-?time|midnight)"
)
_DENIED = re.compile(r"\W{1,3}(?:no|none|n/a)\b(?! \w)")
_OBSTRUCTED = re.compile(
    r"\b(?:(?:view|vision|visibility|sight)\b[^.,;]{0,50}?\b(?P<verb>obstructed|blocked|obscured)"
    r"|(?:obstruct|block|obscur)(?:ed|ing|s)\b[^.,;]{0,30}\b(?:view|vision|visibility|sight)"
    r"|(?:view|visual|vision|sight) obstruction|(?:hidden|obscured) (?:by|behind|from)"
    r"|from (?:behind|between) (?:\w+ ){0,2}(?:parked|stopped|bus|truck|van))"
)


def denies_any_contact(report: Report) -> bool:
    """Tell whether the report names contacts and denies them all, as in "V1 did not hit it"."""
    words = report.words
    if report.contact == len(words) or not _is_denied(words, report.contact):
        return False
    return all(_is_denied(words, at) for at, word in enumerate(words) if CONTACT.match(word))


def _is_denied(words: list[str], contact: int) -> bool:
    return not _NEAR_MISS.isdisjoint(words[max(contact - 1, 0) : contact])


def vulnerable_road_user(report: Report) -> str | None:
    """Return `pedestrian` or `cyclist` if one is a party to the first contact, and else None."""
    words, contact, sentence, _ = report
    if _ROAD_USERS.keys().isdisjoint(words) and _PERSON.isdisjoint(words):
        return None
    two_vehicles_met = len(report.vehicles.intersection(words[sentence])) > 1
    for at in range(sentence.stop):
        is_hit = contact < at <= contact + 3
        if is_hit and _is_denied(words, contact):
            continue
        if (kind := _kind_at(words, at, is_hit)) is None or _is_given_way_to(words, at):
            continue
        # Police number a cyclist like any vehicle, as in "Unit 2, a bicycle".
        before = [word for word in words[max(at - 5, 0) : at] if word not in _FILLERS]
        is_numbered = not report.vehicles.isdisjoint([*before[-1:], *words[at + 1 : at + 2]])
        if is_numbered or is_hit or not two_vehicles_met:
            return kind
    return None


def _kind_at(words: list[str], at: int, is_hit: bool) -> str | None:
    """Return `pedestrian` or `cyclist` if the word at this index names one, and else None.

    `is_hit` says that the word closely follows the first contact, as in "struck a child".
    """
    word, after = words[at], words[at + 1 : at + 4]
    if word in _PERSON:
        is_on_foot = (is_hit and after[:1] != ["s"]) or _ON_FOOT.match(" ".join(after))
        return "pedestrian" if is_on_foot else None
    if word not in _ROAD_USERS or words[at - 1] in _MOTORISED:
        return None
    if word.startswith(("bike", "scooter")) and not _TWO_WHEELS_WITH_ENGINE.isdisjoint(words):
        return None
    if after[:1] == ["crossing"]:
        if not _BEFORE_A_PLACE.isdisjoint(words[max(at - 2, 0) : at]):
            return None
        after = after[1:]
    return None if after and _MAKES_A_PLACE.fullmatch(after[0]) else _ROAD_USERS[word]


def _is_given_way_to(words: list[str], at: int) -> bool:
    """Tell whether a driver avoided, or yielded to, the road user that is named at this index."""
    before = " ".join(words[max(at - 7, 0) : at]).rpartition(".")[2].split()
    return any(map(_GIVES_WAY.fullmatch, before[-4:])) and _DOES_NOT.isdisjoint(before)


def states_darkness(text: str) -> bool:
    return _states(_DARK, text.casefold(), "dark", "night")


def states_an_obstructed_view(text: str) -> bool:
    return _states(_OBSTRUCTED, text.casefold(), "obs", "block", "hidden", "from be")


def _states(pattern: re.Pattern[str], text: str, *hints: str) -> bool:
    """Tell whether the pattern matches somewhere that the words around it do not negate.

    Every match must contain one of the `hints`. They are quicker to look for than the pattern, and
    rule out most texts.
    """
    if not any(hint in text for hint in hints):
        return False
    for found in pattern.finditer(text):
        start = found.start(found.lastindex or 0)
        if not _NEGATED.search(text, max(start - 45, 0), start) and not _DENIED.match(
            text, found.end()
        ):
            return True
    return False
