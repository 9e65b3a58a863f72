"""What a study claims of one figure, and how a set of claims is scored."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass

LEAST_COVERAGE = 0.9
LARGEST_RATIO = 10
# An error below this share of the figure's scale is round-off, whether it is stated or true.
ROUND_OFF = 1e-10


@dataclass(frozen=True)
class Claim:
    """A figure's `value` and its stated interval, from `lower` to `upper`, beside the `truth`.

    Claims of one `method` are scored together. `warned` says that the study raised a warning about this figure.
    `scale` is the size against which round-off is judged, such as the response's deviation. `figure` says what
    kind of statistic it is, where a method gives several.
    """

    method: str
    family: str
    smooth: bool
    truth: float
    value: float
    lower: float
    upper: float
    warned: bool
    scale: float
    figure: str = ""

    @property
    def holds(self) -> bool:
        """Whether the truth lies in the interval. An interval that is not stated, and so NaN, holds nothing."""
        slack = ROUND_OFF * self.scale
        return self.lower - slack <= self.truth <= self.upper + slack

    @property
    def ratio(self) -> float:
        """Half the stated interval over the true error. Both count as no less than round-off."""
        floor = ROUND_OFF * self.scale
        return max((self.upper - self.lower) / 2, floor) / max(abs(self.value - self.truth), floor)


@dataclass(frozen=True)
class Score:
    """The shares of the claims that hold, that were warned of, and that did either.

    `ratio` is the median on smooth problems, and None where the method states no error on any.
    """

    claims: int
    held: float
    warned: float
    covered: float
    ratio: float | None

    @classmethod
    def of(cls, claims: Iterable[Claim]) -> "Score":
        claims = list(claims)
        ratios = [claim.ratio for claim in claims if claim.smooth and claim.upper >= claim.lower]
        return cls(
            claims=len(claims),
            held=statistics.fmean(claim.holds for claim in claims),
            warned=statistics.fmean(claim.warned for claim in claims),
            covered=statistics.fmean(claim.holds or claim.warned for claim in claims),
            ratio=statistics.median(ratios) if ratios else None,
        )

    @property
    def passes(self) -> bool:
        return self.covered >= LEAST_COVERAGE and (self.ratio is None or self.ratio <= LARGEST_RATIO)
