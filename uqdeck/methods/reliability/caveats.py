"""What a user must know of probabilities that come from a model of the limit state, and not from samples."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from uqdeck.methods.reliability.results import ReliabilityLevel
from uqdeck.methods.reliability.study import Solved, Study

# An index that is negative by less than this belongs to a level at the median.
_ROUND_OFF = 1e-6
_MEDIAN_FAILS = (
    "the {centre} point itself fails, or the probability is over one half, and the approximation then describes the "
    "safe side; check the sign of the response and 'distribution', and confirm the figure with importance_sampling"
)


def shown_levels(study: Study, solved: Solved, used: Sequence[bool] | None) -> tuple[ReliabilityLevel, ...]:
    """The levels of one response, with their caveats. In an inner study, an outer model takes the `used` ones."""
    levels = [mapped.answer.shown for mapped in solved.levels]
    for k, level in enumerate(levels):
        if level.sampled is None and level.probability is not None:
            levels[k] = replace(level, approximation=f"{study.title} is an approximation with no error estimate")
    # Several response levels map a distribution, which rightly lies on both sides of its median.
    at_responses = [k for k, level in enumerate(levels) if level.given == "response"]
    if len(at_responses) == 1:
        (k,) = at_responses
        # A design search passes through failing designs on its way, and their plain index is right as it is.
        matters = used is None or (used[k] and solved.levels[k].question.needs_samples)
        if matters and _median_fails(levels[k]):
            levels[k] = levels[k].remarked(_MEDIAN_FAILS.format(centre="median" if study.scheme else "mean"))
    return tuple(levels)


def _median_fails(level: ReliabilityLevel) -> bool:
    indices = (level.reliability, level.gen_reliability)
    return level.sampled is None and any(index is not None and index < -_ROUND_OFF for index in indices)


def approximations(study: Study, names: Sequence[str], unused: Collection[int]) -> Iterator[str]:
    """An outer method shows a figure that rests on these statistics, with no sign of where they came from.

    A plain reliability index is a distance and claims no probability, so it is left out.
    """
    request = study.request
    approximate = list[bool]()
    for k, questions in enumerate(request.questions):
        approximate += [False] * (request.width(k) - len(questions))
        approximate += [question.needs_samples for question in questions]
    approximate += [questions[0].needs_samples for questions in request.system_questions]
    taken = [name for k, name in enumerate(names) if approximate[k] and k not in unused]
    if taken and study.refinement is None:
        more = f" and {len(taken) - 1} more" if len(taken) > 1 else ""
        fix = "add probability_refinement" if study.scheme else "use mpp_search with probability_refinement"
        yield (
            f"{taken[0]}{more}: {study.title} is an approximation with no error estimate, so a bound, design or other "
            f"figure that rests on it may be far out; {fix}, or check the result with importance_sampling"
        )
