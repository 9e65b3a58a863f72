"""One contract for every distribution, against scipy.stats."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from uqdeck.errors import NumericalError
from uqdeck.probability import continuous as c
from uqdeck.probability import discrete as d
from uqdeck.probability.designs import latin_hypercube

ZETA = math.sqrt(math.log(1.25))
CONTINUOUS = {
    "normal": (c.Normal(3, 2), stats.norm(3, 2)),
    "bounded normal": (c.Normal(3, 2, 1, 8), stats.truncnorm(-1, 2.5, 3, 2)),
    "normal cut far out": (c.Normal(0, 1, 9), stats.truncnorm(9, np.inf)),
    "normal cut on both sides far below": (c.Normal(3, 2, -11, -10), stats.truncnorm(-7, -6.5, 3, 2)),
    "lognormal": (c.Lognormal(0.3, 0.8), stats.lognorm(0.8, scale=math.exp(0.3))),
    "lognormal by moments": (c.Lognormal.from_moments(1, 0.5), stats.lognorm(ZETA, scale=1.25**-0.5)),
    "lognormal by error factor": (
        c.Lognormal.from_error_factor(1, math.exp(1.645 * ZETA)),
        stats.lognorm(ZETA, scale=1.25**-0.5),
    ),
    "uniform": (c.Uniform(-1, 4), stats.uniform(-1, 5)),
    "loguniform": (c.Loguniform(1e-3, 50), stats.loguniform(1e-3, 50)),
    "triangular": (c.Triangular(1, 5, 2), stats.triang(0.25, 1, 4)),
    "falling triangle": (c.Triangular(1, 5, 1), stats.triang(0, 1, 4)),
    "rising triangle": (c.Triangular(1, 5, 5), stats.triang(1, 1, 4)),
    "beta": (c.Beta(-2, 2, 1.5, 2), stats.beta(1.5, 2, -2, 4)),
    "singular beta": (c.Beta(0, 1, 0.5, 0.7), stats.beta(0.5, 0.7)),
    "exponential": (c.Gamma(1, 2), stats.expon(scale=2)),
    "gamma": (c.Gamma(2.5, 2), stats.gamma(2.5, scale=2)),
    "weibull": (c.Weibull(1.7, 2e-6), stats.weibull_min(1.7, scale=2e-6)),
    "frechet": (c.Frechet(4.5, 3), stats.invweibull(4.5, scale=3)),
    "gumbel": (c.Gumbel(2, 5), stats.gumbel_r(5, 0.5)),
    "histogram": (c.Histogram((1, 2, 4, 7), (3, 0, 4)), stats.rv_histogram(([3, 0, 4], [1, 2, 4, 7]), density=False)),
}
DISCRETE = {
    "poisson": (d.poisson(3.5), stats.poisson(3.5)),
    "large poisson": (d.poisson(1e4), stats.poisson(1e4)),
    "binomial": (d.binomial(0.3, 20), stats.binom(20, 0.3)),
    "negative binomial": (d.negative_binomial(0.4, 5), stats.nbinom(5, 0.4)),
    "geometric": (d.negative_binomial(0.05, 1), stats.geom(0.05, loc=-1)),
    "hypergeometric": (d.hypergeometric(30, 22, 12), stats.hypergeom(30, 22, 12)),
    "range": (d.IntegerRange(-2, 4), stats.randint(-2, 5)),
    "table": (d.Discrete((1, 3, 8), (1, 0, 2)), stats.rv_discrete(values=([1, 8], [1 / 3, 2 / 3]))),
    "cells": (d.integer_cells([(1, 2, 1), (2, 2, 1)]), stats.rv_discrete(values=([1, 2], [0.25, 0.75]))),
}
Z = np.linspace(-3.9, 4.1, 17)


@pytest.mark.parametrize("name", CONTINUOUS | DISCRETE)
def test_moments_and_quantiles(name):
    ours, theirs = (CONTINUOUS | DISCRETE)[name]
    assert ours.moments == approx((theirs.mean(), theirs.std()), rel=1e-9, abs=0)
    assert ours.from_normal(Z) == approx(theirs.ppf(stats.norm.cdf(Z)), rel=1e-9, abs=0)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_density_and_tails(name):
    ours, theirs = CONTINUOUS[name]
    x = theirs.ppf(stats.norm.cdf(Z))
    assert ours.support == approx(theirs.support())
    assert ours.pdf(x) == approx(theirs.pdf(x), rel=1e-8)
    assert np.array(ours.tails(x)) == approx(np.array([theirs.cdf(x), theirs.sf(x)]), rel=1e-8)
    assert ours.to_normal(x) == approx(Z, abs=1e-8)


@pytest.mark.parametrize("name", ["normal", "lognormal", "exponential", "gamma", "weibull", "frechet", "gumbel"])
def test_far_tails_keep_their_digits(name):
    ours, theirs = CONTINUOUS[name]
    z, tiny = np.array([-12.0, 12.0]), stats.norm.sf(12)
    low, high = x = ours.from_normal(z)
    assert [theirs.cdf(low), theirs.sf(high)] == approx([tiny, tiny], rel=1e-9, abs=0)
    assert ours.to_normal(x) == approx(z, rel=1e-10)


def test_bounded_lognormal_is_the_conditioned_lognormal():
    ours, parent = c.Lognormal(0.3, 0.8, 0.5, 4), CONTINUOUS["lognormal"][1]
    first, second = (parent.expect(lambda x, k=k: x**k, lb=0.5, ub=4, conditional=True) for k in (1, 2))
    assert ours.moments == approx((first, math.sqrt(second - first**2)), rel=1e-9)
    x, mass = ours.from_normal(Z), parent.cdf(4) - parent.cdf(0.5)
    assert (parent.cdf(x) - parent.cdf(0.5)) / mass == approx(stats.norm.cdf(Z), rel=1e-9)
    assert ours.pdf(x) == approx(parent.pdf(x) / mass)


@pytest.mark.parametrize(
    ("kind", "parameters", "cause"),
    [
        (c.Normal, (0, 0), "standard deviation must be positive"),
        (c.Normal, (0, 1, 1e9), "cannot tell its values apart"),
        (c.Weibull, (1e-3, 1), "too large"),
        (d.poisson, (1e300,), "too large"),
        (c.Uniform, (2, 1), "not below its upper bound"),
        (c.Triangular, (0, 1, 2), "outside its bounds"),
        (c.Frechet, (2, 1), "above 2"),
        (c.Histogram, ((1, 1), (1,)), "must rise"),
        (d.binomial, (1.5, 3), "between 0 and 1"),
        (d.hypergeometric, (5, 6, 2), "total population"),
    ],
)
def test_impossible_parameters_are_refused(kind, parameters, cause):
    with pytest.raises(NumericalError, match=cause):
        kind(*parameters)


def test_latin_hypercube_fills_every_stratum():
    points = latin_hypercube(50, 3, np.random.default_rng(1))
    assert (np.arange(50) == np.sort(np.floor(50 * points), axis=0).T).all()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("cut", [50, 1e3, 1e6, 1e12])
def test_a_normal_cut_far_from_its_mean(cut, side):
    """The moments of the excess over the cut are the asymptotic series of Mills's ratio."""
    normal = c.Normal(-side * cut, 1, *((0, math.inf) if side > 0 else (-math.inf, 0)))
    mean = (1 - 2 / cut**2 + 10 / cut**4) / cut
    std = math.sqrt(1 - 6 / cut**2 + 50 / cut**4) / cut
    assert normal.moments == approx((side * mean, std), rel=1e-7, abs=0)
    assert normal.to_normal(normal.from_normal(2 * Z)) == approx(2 * Z, abs=1e-7)


def test_a_lognormal_cut_far_out_has_a_pareto_tail():
    # The logarithm's excess is nearly exponential, of rate 100 / 0.01.
    assert c.Lognormal(-1, 0.01, 1).moments == approx((1 + 1e-4, 1e-4), rel=1e-3)


def test_a_narrow_window_of_a_wide_normal_is_uniform():
    assert c.Normal(0, 1e17, -1, 2).moments == approx((0.5, 3 / math.sqrt(12)))


def test_a_very_skew_beta_keeps_its_digits():
    assert c.Beta(0, 1, 2, 1e12).from_normal(Z) == approx(
        stats.gamma(2, scale=1e-12).ppf(stats.norm.cdf(Z)), abs=0, rel=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "parameters", "mean", "variance"),
    [
        (d.poisson, (1e6,), 1e6, 1e6),
        (d.binomial, (1e-12, 1e15), 1e3, 1e3),
        (d.binomial, (1, 7), 7, 0),
        (d.negative_binomial, (1, 3), 0, 0),
        (d.hypergeometric, (1e15, 1e8, 1e8), 10, 10 * (1 - 1e-7) ** 2),
    ],
)
def test_counts_with_extreme_parameters(kind, parameters, mean, variance):
    counts = kind(*parameters)
    assert counts.moments == approx((mean, math.sqrt(variance)), rel=1e-9)
    assert (counts.table[1] > 0).all()


def test_a_narrow_frechet_has_the_spread_of_a_gumbel():
    assert c.Frechet(1e8, 1).std == approx(math.pi / math.sqrt(6) * 1e-8, rel=1e-6, abs=0)
