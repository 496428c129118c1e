"""Calls controllers in this process, and turns their faults into failures."""

from __future__ import annotations

from bdb import BdbQuit
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns, take_cases
from scenario_protocol.errors import ScenarioError
from scenario_protocol.simulation.controllers.answers import Answers, Decision, read_batch_answer
from scenario_protocol.simulation.controllers.interface import Controllers
from scenario_protocol.simulation.controllers.seeding import (
    FOR_A_WHOLE_BATCH,
    NOT_YET_SEEDED,
    Seeding,
    generators_kept,
)
from scenario_protocol.simulation.controllers.watching import (
    OUTSIDE,
    WHOLE_BATCH,
    BatchTimeout,
    CallWatcher,
    ControllerTimeout,
)
from scenario_protocol.simulation.failure import BadCommandError, Failure, describe_exception
from scenario_protocol.sut.observation import BatchObservation, FlatColumns, Observation, Snapshot


@contextmanager
def local_controllers(
    factory: Callable[[], Any],
    watcher: CallWatcher,
    items: Array,
    keys: Array,
    failures: dict[int, Failure],
) -> Iterator[Controllers]:
    with generators_kept(), watcher.watching():
        seeding = Seeding(keys, watcher.supervision.draws.get(watcher.sut, ()))
        with closing(_LocalControllers(factory, items, seeding, watcher, failures)) as made:
            yield made


class _LocalControllers(Controllers):
    """Drives one controller for each case, or one with `step_batch` for all of them."""

    def __init__(
        self,
        factory: Callable[[], Any],
        items: Array,
        seeding: Seeding,
        watcher: CallWatcher,
        failures: dict[int, Failure],
    ) -> None:
        super().__init__(failures)
        self.output, self._seeding = watcher.output, seeding
        self._controllers: dict[int, Any] = {}
        self._watcher, self._items = watcher, items
        self._cases = np.arange(len(items))
        """The numbers of the cases that were still running at the last call."""
        self._state: Columns = {}
        self._signal_names: dict[int, set[str]] = defaultdict(set)
        self._time = 0.0
        self._batch: Any = None
        self._steps: list[Callable[[Observation], Any]] = [_idle] * len(items)
        for case in range(len(items)):
            self._steps[case] = self._construct(factory, case)
            if self._batch is not None:
                break
        watcher.case = OUTSIDE

    def _construct(self, factory: Callable[[], Any], case: int) -> Any:
        if case in self.failures:
            return _idle
        self._watcher.case = case
        try:
            controller = self._seeding.seeded(factory, case, "constructor")()
            if hasattr(controller, "step_batch") and case == 0:
                self._batch = self._controllers[WHOLE_BATCH] = controller
                return _idle
            if not callable(step := getattr(controller, "step", controller)):
                raise BadCommandError(f"is a {type(controller).__name__}, which has no step method")
            if controller is self._controllers.get(case - 1) and step is not controller:
                raise BadCommandError("is shared between cases: the factory must make a new one")
        except BaseException as error:
            self._fail(case, 0.0, error, "the controller's constructor")
            return _idle
        self._controllers[case] = controller
        return self._seeding.seeded(step, case, "step")

    def pass_answers_through(self, read: Callable[[Any], Any]) -> None:
        def ask(step: Callable[[Observation], Any], observation: Observation) -> Any:
            answer = step(observation)
            try:
                return read(answer)
            except ScenarioError as error:
                raise BadCommandError(f"gave an answer that cannot be used: {error}") from None

        self._steps = [partial(ask, step) for step in self._steps]

    def objects(self) -> list[Any]:
        return list(self._controllers.values())

    def decide(self, snapshot: Snapshot, cases: Array) -> Decision:
        if len(cases) < len(self._cases):
            stays = np.zeros(len(self._items), bool)
            stays[cases] = True
            self._state = take_cases(self._state, np.flatnonzero(stays[self._cases]))
            self._cases = cases
        self._time = snapshot.time
        self._watcher.tick += 1
        try:
            ask = self._ask_each if self._batch is None else self._ask_batch
            decision = ask(snapshot)
        finally:
            self._watcher.case = OUTSIDE
        if generators := self._seeding.newly_drawn_from():
            self._note_first_draw(generators)
        return decision

    def _note_first_draw(self, generators: list[str]) -> None:
        """Stop the batch, so that it can be run again with seeds for each case.

        Going on would fill any state that the cases share. The second attempt and the reruns would
        then agree, and hide that state.
        """
        self.drawn_from.update(generators)
        if self._batch is not None:
            self.drawn_from.add(FOR_A_WHOLE_BATCH)
        elif not self.failures:  # A fault that came by chance did happen, and must not be lost.
            self.fail(self._cases, Failure(self._time, NOT_YET_SEEDED))

    def _ask_each(self, snapshot: Snapshot) -> Decision:
        columns, watcher, steps = FlatColumns(snapshot), self._watcher, self._steps
        answers, signal_names = Answers(snapshot.cases), self._signal_names
        for row, case in enumerate(self._cases.tolist()):
            watcher.case = case
            observation = Observation()
            observation._columns, observation._index = columns, row
            try:
                if (answer := steps[case](observation)) is not None:
                    answers.add(row, answer, signal_names[case])
            except BaseException as error:
                self._fail(case, snapshot.time, error)
        return answers.decision()

    def _ask_batch(self, snapshot: Snapshot) -> Decision:
        self._watcher.case = WHOLE_BATCH
        try:
            answer = self._batch.step_batch(BatchObservation(snapshot, self._state))
            decision = read_batch_answer(answer, snapshot.cases, self._signal_names[WHOLE_BATCH])
        except BaseException as error:
            cases = self._cases.tolist()
            self._fail(cases[0], snapshot.time, error)
            self.failures |= dict.fromkeys(cases, self.failures[cases[0]])
            self.batch_failed = True
            return Decision.none(snapshot.cases)
        if not (finite := np.isfinite(decision.acceleration)).all():
            for row in np.flatnonzero(~finite):
                reason = f"the controller returned an acceleration of {decision.acceleration[row]}"
                self.failures[int(self._cases[row])] = Failure(snapshot.time, reason)
            decision.acceleration[~finite] = 0
        if decision.steering is not None:
            reason = "the controller returned a steering angle that is not finite"
            infinite = np.isinf(decision.steering)
            self.fail(self._cases[infinite], Failure(snapshot.time, reason))
            decision.steering[infinite] = np.nan
        return decision

    def _fail(
        self, case: int, time: float, error: BaseException, who: str = "the controller"
    ) -> None:
        supervision = self._watcher.supervision
        self._watcher.case = OUTSIDE
        if isinstance(error, (KeyboardInterrupt, BdbQuit, BatchTimeout, *supervision.pass_through)):
            raise error
        if isinstance(error, BadCommandError):
            self.failures[case] = Failure(time, f"the controller {error}")
        elif isinstance(error, ControllerTimeout):
            reason = (
                f"{who} did not return within the time limit of {self._watcher.time_allowed():g} s"
            )
            self._watcher.note_hang()
            self.failures[case] = Failure(time, reason, error)
            for other in self._cases.tolist():
                if self._items[other] == self._items[case]:
                    self.failures.setdefault(other, Failure(time, "another case of this step hung"))
                    self._steps[other] = _idle
        else:
            self.failures[case] = Failure(time, f"{who} {describe_exception(error)}", error)

    def close(self) -> None:
        """Call `close` on the controllers that have it."""
        self._watcher.tick += 1
        for case, controller in self._controllers.items():
            if callable(getattr(type(controller), "close", None)):
                self._watcher.case = case
                try:
                    controller.close()
                except BaseException as error:
                    if max(case, 0) not in self.failures:
                        self._fail(max(case, 0), self._time, error, "the controller's close()")
        self._watcher.case = OUTSIDE


def _idle(observation: Observation) -> None:
    return None
