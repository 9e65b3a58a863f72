"""What a model offers if its answers only approximate a truth, and it can say how wrong they may be."""

from typing import Protocol, runtime_checkable

from uqdeck.arrays import Floats
from uqdeck.models.variables import Variables


@runtime_checkable
class Approximate(Protocol):
    def approximates(self, response: int) -> bool: ...

    def plausible_values(self, points: Floats, response: int, variables: Variables) -> Floats | None:
        """Return the model's values at whole `points` in row 0, and those of a plausible truth in each further row.

        Each row is one function, whatever the points, so any statistic can be taken of it. The statistic's spread
        over the rows is then the model's share of its error. None says that the error is unknown.
        `variables` are those of a study that has run. This runs no simulation, and tells no observer.
        """
