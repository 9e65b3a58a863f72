"""Remedies that wrap any interface. It hands them each failure, as an answer whose `failure` is the message."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from uqdeck.arrays import Floats
from uqdeck.interfaces.evaluation import Answers, Batch, Domain, Finished, Interface, Signature
from uqdeck.interfaces.failures import RunFailed, given_up

_MOST_HALVINGS = 10


class _Remedy:
    def __init__(self, interface: Interface) -> None:
        self.interface = interface

    @property
    def shares_slots(self) -> bool:
        return self.interface.shares_slots

    @property
    def slots(self) -> int:
        return self.interface.slots

    def describe(self) -> str:
        return self.interface.describe()

    def _run_one(self, batch: Batch, row: int, point: Floats, hear: Callable[[Answers], None]) -> None:
        """Run `point` under the number of that row."""
        alone = replace(batch, first_id=batch.first_id + row, points=point[None])
        self.interface.run([alone], lambda _batch, _rows, answers: hear(answers))


class Retrying(_Remedy):
    """`retry` for a function in this process. The pool retries drivers itself, to keep its other slots busy."""

    def __init__(self, interface: Interface, retries: int) -> None:
        super().__init__(interface)
        self._retries = retries

    def run(self, batches: Sequence[Batch], finished: Finished) -> None:
        def hear(batch: Batch, rows: slice, answers: Answers) -> None:
            attempts = [answers]
            while (failure := attempts[-1].failure) is not None:
                if len(attempts) > self._retries and batch.request.may_fail:
                    break
                if len(attempts) > self._retries:
                    raise given_up(failure, len(attempts))
                self._run_one(batch, rows.start, batch.points[rows.start], attempts.append)
            finished(batch, rows, replace(attempts[-1], retries=len(attempts) - 1))

        self.interface.run(batches, hear)


class Continuing(_Remedy):
    """Walk to a failed point from the nearest that succeeded, for a simulator that starts from its last solution.

    The walks come after the rest of their batch and one at a time, so that they do not depend on timing.
    """

    def __init__(self, interface: Interface, signature: Signature) -> None:
        super().__init__(interface)
        self._solved: list[Floats] = []
        self._continuous = np.array([column.domain is Domain.CONTINUOUS for column in signature.columns])

    def remember(self, points: Floats) -> None:
        """These have an answer, so a walk may start from them."""
        self._solved.append(points)

    def run(self, batches: Sequence[Batch], finished: Finished) -> None:
        failed: dict[int, tuple[Batch, int, str]] = {}

        def hear(batch: Batch, rows: slice, answers: Answers) -> None:
            if answers.failure is None:
                self.remember(batch.points[rows])
                finished(batch, rows, answers)
            elif batch.request.may_fail:
                finished(batch, rows, answers)
            else:
                failed[batch.first_id + rows.start] = batch, rows.start, answers.failure

        self.interface.run(batches, hear)
        for number in sorted(failed):
            self._walk(*failed[number], finished)

    def _walk(self, batch: Batch, row: int, failure: str, finished: Finished) -> None:
        target = batch.points[row]
        if not self._solved:
            raise RunFailed(f"{failure}\n'continuation' has no successful evaluation to start from.")
        # Discrete variables have no values in between, so they are the target's all the way.
        gaps = (np.concatenate(self._solved) - target) * self._continuous
        gap = gaps[np.lexsort((*gaps.T, np.square(gaps).sum(axis=1)))[0]]
        attempts: list[Answers] = []
        left, step = 1.0, 0.5  # Shares of the gap: powers of two and their sums, so exact.

        def hear(answers: Answers) -> None:
            attempts.append(answers)
            if answers.failure is None and left == step:
                self.remember(target[None])
                finished(batch, slice(row, row + 1), replace(answers, retries=len(attempts)))

        while left > 0:
            self._run_one(batch, row, target + (left - step) * gap, hear)
            if (last := attempts[-1].failure) is None:
                left -= step
            elif step > 0.5**_MOST_HALVINGS:
                step /= 2
            else:
                raise RunFailed(
                    f"{last}\n'continuation' halved its step {_MOST_HALVINGS} times, "
                    f"and came {1 - left:.1%} of the way from the nearest successful evaluation."
                )
