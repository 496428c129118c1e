"""Turns a report into the classifier's features: its words, and who did what before the contact.

Stored models name these features, so a change here needs a new format of the model file.
"""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

_NUMBERS = {"one": "1", "two": "2", "three": "3", "four": "4", "five": "5"}
_VEHICLE = re.compile(
    r"\b(?:v(?:eh(?:icle)?)?|unit|car|driver)[ .#-]*(?:no\.? ?|number )?"
    r"0?(\d(?!\d)|(?:one|two|three|four|five)\b(?![ -]lane))"
)
_VEHICLES = {f"v{number}" for number in range(10)}
_HEADING = re.compile(r"(north|south|east|west)(?:[ -]?(east|west))?(?:[ -]?bound|erly|wards?)?")
_SHORT_HEADINGS = {"nb": "north", "eb": "east", "sb": "south", "wb": "west"}
_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_COURSES = ("same", "slanting", "crossing", "facing", "opposite")
"""The names of the angles between two vehicles' headings, from 0° to 180° in steps of 45°."""
_PLAIN = dict.fromkeys(_VEHICLES, "v") | dict.fromkeys(_COMPASS, "compass")
_WORD = re.compile(r"[^\W_]+|\.")
CONTACT = re.compile(
    "contact|struck|strik|impact|colli[ds]|hit|sideswip|swiped|ended|crashed|connect"
)
_SIDES = {
    **dict.fromkeys(("front", "frontal", "head"), "front"),
    **dict.fromkeys(("back", "rear"), "back"),
    **dict.fromkeys(("left", "driver", "drivers"), "left"),
    **dict.fromkeys(("right", "passenger"), "right"),
}
_ACTIONS = {
    word: action
    for action, words in {
        "turns": "turn turning turned turns uturn",
        "stands": "stopped stationary waiting disabled stalled",
        "slows": "slowing slowed decelerating decelerated braking braked stopping",
        "slower": "slower slow slowly lower",
        "parked": "parked unoccupied",
        "leaves": "departed crossed drifted veered swerved lost",
        "changes": "change changed changing merge merged merging",
        "backs": "backing backed reverse reversing backwards",
    }.items()
    for word in words.split()
}
_BEFORE_AN_OBJECT = {"behind", "of", "as", "approaching", "following", "with", "to"}


class Report(NamedTuple):
    """The text of a report as words, and the place in it of the first contact."""

    words: list[str]
    """The words in lower case. Numbered vehicles become `v1`, `v2`, ...; a full stop is a word."""
    contact: int
    """The index of the first word that names a contact, or the number of words if none does."""
    sentence: slice
    """The part of `words` that is the sentence of the first contact."""
    wording: list[str]
    """`words` with `v` for every vehicle and `compass` for every heading.

    A vehicle's number or heading says nothing about the crash type by itself.
    """

    @classmethod
    def of(cls, text: str) -> Report:
        text = _VEHICLE.sub(lambda found: f" v{_NUMBERS.get(found[1], found[1])} ", text.casefold())
        text = _HEADING.sub(lambda found: found[1] + (found[2] or ""), text)
        words = [_SHORT_HEADINGS.get(word, word) for word in _WORD.findall(text)]
        named = (at for at, word in enumerate(words) if CONTACT.match(word))
        contact = next((at for at in named if words[at - 1] != "non"), len(words))
        first = next((at for at in range(contact - 1, 0, -1) if words[at] == "."), 0)
        sentence = slice(first, [*words, "."].index(".", contact))
        return cls(words, contact, sentence, list(map(_PLAIN.get, words, words)))

    @property
    def vehicles(self) -> set[str]:
        return _VEHICLES.intersection(self.words)


def features(report: Report) -> set[str]:
    """Return the names of the features that the report has."""
    wording, end = report.wording, report.sentence.stop
    found = {*wording[:end], *map(" ".join, pairwise(wording[:end]))}
    found.update(["then:" + word for word in wording[end:]])
    found.update(["hit:" + word for word in wording[report.contact : end][:8]])
    by_vehicle = _words_by_vehicle(report.words[:end])
    parties = [by_vehicle.get(vehicle, []) for vehicle in _parties(report)]
    for role, words in zip(("first:", "second:"), parties, strict=False):
        found.update([role + word for word in words if word not in _PLAIN])
    return found | _situation(report, parties) | {f"#vehicles {min(len(by_vehicle), 3)}"}


def _situation(report: Report, parties: list[list[str]]) -> set[str]:
    """Return features that combine the vehicles' courses, their actions and the sides that met.

    `parties` holds the words about each vehicle of the first contact, for at most two vehicles.
    """
    course = _course(*parties) if len(parties) == 2 else "alone"
    sides = "-".join(
        [_SIDES[word] for word in report.words[report.sentence] if word in _SIDES][-2:]
    )
    actions = list(map(_actions, parties))
    if sides == "back-front":
        sides, actions = "front-back", actions[::-1]
    joined = ["+".join(own) for own in actions]
    return {
        f"#{course}",
        f"#{course} {sides}",
        f"#{course} {'/'.join(sorted(joined))}",
        f"#{sides} {'/'.join(joined)}",
        *(f"#{course} any {action}" for action in _actions(report.words[: report.sentence.stop])),
        *(
            f"#{sides} {at} {action}"
            for at, own in enumerate(actions)
            for action in own or ["steady"]
        ),
    }


def _parties(report: Report) -> list[str]:
    """Return the names of the vehicles of the first contact, at most two.

    The vehicle named last before the contact comes first. The other is the next one in the
    contact's sentence, or else one that was named earlier.
    """
    words, contact, sentence, _ = report
    earlier = [word for word in reversed(words[:contact]) if word in _VEHICLES]
    later = [word for word in words[contact : sentence.stop] if word in _VEHICLES]
    return list(dict.fromkeys([*earlier[:1], *later, *earlier]))[:2]


def _words_by_vehicle(words: list[str]) -> dict[str, list[str]]:
    """Give each word to the vehicles that were last named as a subject before it."""
    own: dict[str, list[str]] = {}
    subjects: list[list[str]] = []
    for at, word in enumerate(words):
        if word not in _VEHICLES:
            for subject_words in subjects:
                subject_words.append(word)
            continue
        named = own.setdefault(word, [])
        begins_a_clause = words[at + 1 : at + 2] in (["was"], ["which"])
        if at > 1 and words[at - 1] == "and" and words[at - 2] in _VEHICLES:
            subjects.append(named)
        elif not subjects or begins_a_clause or words[at - 1] not in _BEFORE_AN_OBJECT:
            subjects = [named]
    return own


def _course(*parties: list[str]) -> str:
    """Name the angle between the first headings in two vehicles' words, or return `unknown`."""
    first, second = (next((word for word in words if word in _COMPASS), None) for words in parties)
    if first is None or second is None:
        return "unknown"
    return _COURSES[abs((_COMPASS.index(first) - _COMPASS.index(second) + 4) % 8 - 4)]


def _actions(words: list[str]) -> list[str]:
    return sorted({_ACTIONS[word] for word in _ACTIONS.keys() & words})
