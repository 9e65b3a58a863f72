"""The summary of a reliability study."""

from collections.abc import Iterator

from uqdeck.methods.reliability.results import ReliabilityResult
from uqdeck.output.summary.tables import Rank, Table, figure, summary_tables, system_table

# With more levels than this, their points are left to the listing and the results file.
_MOST_POINTS = 4


@summary_tables.register
def _reliability(result: ReliabilityResult) -> Iterator[Table]:
    responses = result.responses.items()
    levels = [(name, level) for name, response in responses for level in response.levels]
    if result.mpp_search is None:
        moments = [(name, figure(response.mean), figure(response.std)) for name, response in responses]
        yield Table("Moments of the Taylor series at the means", ("response", "mean", "deviation"), moments)
        shares = [(name, " × ".join(s.variables), f"{s.factor:.4f}") for name, r in responses for s in r.importance]
        yield Table("Importance factors", ("response", "variable", "share"), shares)
    kind = "mean value" if result.mpp_search is None else "SORM" if result.integration == "second_order" else "FORM"
    sampled = [(name, level.asked, level.sampled) for name, level in levels if level.sampled]
    if sampled:
        kind += " and importance sampling"
    elif any(level.approximation for _, level in levels):
        kind += ": an approximation with no error estimate"
    yield Table(
        f"Levels ({result.distribution}, {kind})",
        ("response", "level", "probability", "reliability", "gen. reliability", "status"),
        [(name, *map(figure, level.row), level.status.value) for name, level in levels],
        Rank.ANSWER,
    )
    intervals = [(name, *map(figure, (asked, own.lower, own.upper))) for name, asked, own in sampled]
    yield Table("95% confidence of the probabilities", ("response", "level", "from", "to"), intervals, Rank.ERROR)
    yield system_table(result.system)
    points = [(name, level.asked, level.mpp) for name, level in levels if level.mpp and len(levels) <= _MOST_POINTS]
    yield Table(
        "Most probable points",
        ("response", "level", "variable", "x", "u", "importance"),
        [
            (name, figure(asked), v, figure(mpp.x[v]), f"{mpp.u[v]:.4f}", f"{mpp.cosines[v] ** 2:.4f}")
            for name, asked, mpp in points
            for v in mpp.x
        ],
    )
