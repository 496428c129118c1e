"""Random numbers that depend only on a case's key, never on the order of the draws."""

from __future__ import annotations

import hashlib

import numpy as np

from scenario_protocol.arrays import Array


def text_key(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def mix(key: Array, value: Array | int) -> Array:
    """Derive a new key from a key and a number, with the SplitMix64 finaliser of Steele et al."""
    state = (key ^ np.asarray(value).astype(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(state ^ (state >> np.uint64(31)))


def uniform(key: Array, stream: int) -> Array:
    """A uniform random number for each key, between 0 and 1 with both ends excluded."""
    return np.asarray(((mix(key, stream) >> np.uint64(12)) + 0.5) / 2**52)


def object_ids(key: Array, exists: Array) -> Array:
    """Distinct object ids (slots, cases), in a random order that reveals no object's role."""
    keys = mix(mix(key, text_key("ids")), np.arange(len(exists))[:, None])
    order = np.argsort(np.where(exists, uniform(keys, 0), np.inf), axis=0)
    steps = 1 + np.take_along_axis(uniform(keys, 1) * 4, order, axis=0).astype(np.intp)
    ids = np.empty_like(steps)
    np.put_along_axis(ids, order, steps.cumsum(axis=0), axis=0)
    return np.asarray(ids + (uniform(keys[0], 2) * 60).astype(np.intp))


def normal_pair(key: Array, stream: int) -> tuple[Array, Array]:
    key = mix(key, stream)
    radius, angle = np.sqrt(-2 * np.log(uniform(key, 0))), 2 * np.pi * uniform(key, 1)
    return radius * np.cos(angle), radius * np.sin(angle)
