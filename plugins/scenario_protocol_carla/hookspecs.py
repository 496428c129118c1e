"""Declares the pytest hook that the CARLA backend adds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from collections.abc import Iterable

    import carla


@pluggy.HookspecMarker("pytest")
def pytest_scenario_carla_spawned(
    world: carla.World, ego: carla.Vehicle, controller: Any
) -> Iterable[carla.Actor] | None:
    """Attach your own sensors to the ego, and hand them to this case's fresh controller.

    Called for each case that has a controller, once the ego stands on the road and before it runs
    up to its initial speed. Return the actors that you spawned: they are stopped and destroyed
    after the case. Do not tick the world. If the hook raises, that case fails and later ones run.
    """
