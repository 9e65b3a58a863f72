"""What the points of a grid cannot show, whatever the response does there."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from uqdeck.arrays import Booleans
from uqdeck.deferred import dataclass
from uqdeck.expansions.moments import without_round_off
from uqdeck.expansions.truncation import ends_early
from uqdeck.methods.expansion.fitting import Fit
from uqdeck.polynomials.multi_index import MultiIndices
from uqdeck.text import either

_FIX = "add validation_points, which checks the expansion off the grid"


@dataclass(frozen=True)
class Blindness:
    """`to` names what a grid cannot see, and is None if that is nothing or if other runs have checked for it.

    An estimate from the decay of the coefficients reaches the missing terms only if there is a decay to follow. For
    the `unjudged` responses there is none, as they are polynomials on the grid. `constant` ones did not vary at all.
    """

    to: str | None
    unjudged: Booleans
    constant: Booleans

    @classmethod
    def of(cls, fit: Fit, names: Sequence[str]) -> "Blindness":
        """`names` are those of the active variables."""
        expansion = fit.expansion
        none = np.zeros(len(expansion.mean), dtype=bool)
        is_checked = fit.checks is not None or (fit.refinement is not None and fit.refinement.converged)
        if is_checked or len(fit.points) < 2 or (fit.grid is None and fit.weights is None):
            return cls(None, none, none)
        constant = without_round_off(expansion.variance, expansion.mean) == 0
        varying = [axis for axis, basis in enumerate(expansion.bases) if basis.distinct_values != 1]
        unseen = _unseen(expansion.terms, varying, names)
        return cls(unseen, ends_early(expansion) | constant if unseen else none, constant)

    @property
    def remark(self) -> str | None:
        return self.to and f"the grid is blind to {self.to}, which only validation_points can check"

    def warnings(self, responses: Sequence[str]) -> Iterator[str]:
        """Of the first responses. A constant beside others that vary is taken for one that the inputs do not touch."""
        if self.constant.all():
            yield f"no response varies on the grid, but one may between or beyond its points; {_FIX}"
        elif names := [name for k, name in enumerate(responses) if self.unjudged[k] and not self.constant[k]]:
            yield (
                f"the error of {either(names, 'and')} is not known: the grid shows only a polynomial, and is blind "
                f"to {self.to}; {_FIX}"
            )


def _unseen(terms: MultiIndices, varying: Sequence[int], names: Sequence[str]) -> str | None:
    """The lowest order of interaction of which the terms lack some."""
    if held := [names[axis] for axis in varying if not terms.largest()[axis]]:
        return f"any effect of {either(held, 'and')}"
    supports, _ = terms.supports().distinct()
    counts = Counter(np.count_nonzero(supports.entries, axis=1).tolist())
    for order in range(2, len(varying) + 1):
        if counts[order] < math.comb(len(varying), order):
            return f"{'some ' if counts[order] else ''}interactions of {order} or more variables"
    return None
