"""Sobol indices from samples, as (variables, responses). Those of a constant response are NaN."""

import math

import numpy as np

from uqdeck.arrays import Floats, floats
from uqdeck.probability.correlations import ranks
from uqdeck.probability.influence import Linearised, half_width


def picked_and_frozen(first: Floats, second: Floats) -> Floats:
    """The designs (2 + variables, points, variables): `first`, `second`, then `first` with each column of `second`."""
    picked = np.eye(first.shape[1], dtype=bool)[:, None]
    return np.concatenate([[first, second], np.where(picked, second, first)])


def pick_freeze_indices(values: Floats) -> tuple[Floats, Floats]:
    """Saltelli's main and Jansen's total indices, from the values at `picked_and_frozen`."""
    scaled = _standardised(values, values[:2].reshape(-1, values.shape[-1]))
    changes = scaled[2:] - scaled[0]
    return (changes * scaled[1]).mean(axis=1), (changes**2).mean(axis=1) / 2


def linearised_indices(values: Floats) -> Linearised:
    """Return one response's main and total indices, shape (2, variables), from its values at `picked_and_frozen`."""
    scaled = _standardised(values[..., None], values[:2].reshape(-1, 1))[..., 0]
    changes = scaled[2:] - scaled[0]
    terms = np.array([changes * scaled[1], changes**2 / 2])
    indices = terms.mean(axis=2)
    # Each index is a ratio, and the variance under it errs too.
    influence = terms - indices[..., None] * np.square(scaled[:2]).mean(axis=0)
    return Linearised(indices, np.moveaxis(influence, 2, 0))


def binned_indices(points: Floats, values: Floats, bins: int) -> Floats:
    """Main indices: one less the share of variance left within `bins` equally filled bins of each variable.

    Equal values of a variable share a bin. There must be more points than bins.
    """
    scaled = _standardised(values, values)
    return floats([_Bins(rank, scaled, bins).index for rank in ranks(points).T])


def binned_errors(points: Floats, values: Floats, bins: int, *, is_net: bool) -> Floats:
    """Return the half-widths of 95% intervals around `binned_indices`, which cover their bias too.

    A bin counts the variable's own effect across its width as noise, which lowers the index. Finer bins show by how
    much. The index also discounts the chance differences between bins, which a digital net (`is_net`) may not have.
    """
    count, scaled = len(points), _standardised(values, values)
    finer = min(max(3 * bins, math.isqrt(count)), count - 1)
    errors = []
    for rank in ranks(points).T:
        binned = _Bins(rank, scaled, bins)
        unexplained = 1 - binned.index
        noise = half_width(unexplained * binned.values**2 - binned.residuals**2)
        # The chance differences are chi-squared, and all the error there is for a variable with no effect.
        chance = unexplained * (len(binned.sizes) - 1) / (count - len(binned.sizes))
        scatter = 2 * chance * math.sqrt(2 / max(len(binned.sizes) - 1, 1))
        # At a jump the bias falls only as the width does, so bins a third as wide remove two thirds of it.
        bias = 1.5 * np.abs(_Bins(rank, scaled, finer).index - binned.index)
        errors.append(np.hypot(noise, scatter) + bias + (chance if is_net else 0))
    return floats(errors)


class _Bins:
    """Standardised values, (points, responses), in the order of one variable and grouped by it."""

    def __init__(self, rank: Floats, scaled: Floats, bins: int) -> None:
        order, count = np.argsort(rank), len(rank)
        _, starts, self.sizes = np.unique((rank[order] + 0.5) * bins // count, return_index=True, return_counts=True)
        self.values = scaled[order]
        self._means = np.add.reduceat(self.values, starts) / self.sizes[:, None]
        between = self.sizes @ self._means**2
        self.index = floats(1 - (count - 1 - between) / (count - len(self.sizes)))

    @property
    def residuals(self) -> Floats:
        return floats(self.values - self._means.repeat(self.sizes, axis=0))


def _standardised(values: Floats, sample: Floats) -> Floats:
    width = np.where((width := np.ptp(sample, axis=0)) > 0, width, np.nan)
    unit = (sample - sample[0]) / width
    return floats(((values - sample[0]) / width - unit.mean(axis=0)) / unit.std(axis=0, ddof=1))
