"""Distributions, the Nataf transformation and sampling designs."""

TAIL = 0.025  # Of each side of a 95% confidence interval.
NORMAL_95 = 1.959963984540054  # The standard errors in half of such an interval, for a normal estimate.
