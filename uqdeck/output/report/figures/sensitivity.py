"""Which inputs matter: Sobol indices and their bounds, pinching, importance factors, correlations and effects."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from uqdeck.output.report.document import Entry, first, numbers, scalars
from uqdeck.output.report.drawing import BLUE, RED, Chart, legend, name_rows, rows_height

# For each kind of bar, and each variable, where it starts and ends.
Bars = Mapping[str, Mapping[str, tuple[float, float]]]
_MOST_BARS = 15
_LOOKS = ({"color": BLUE}, {"facecolor": "white", "hatch": "////"})


def charts(document: Entry) -> Iterator[Chart]:
    method = document["method"]
    bars: Bars
    errors: Bars
    for position, (name, own) in enumerate(first(scalars(method))):
        if "mean" in own and isinstance(own.get("sobol"), dict):
            bars = {kind: _from_zero(own["sobol"][kind]) for kind in ("main", "total") if own["sobol"][kind]}
            caption = "A main index is a variable's share of the variance alone, and a total one with its interactions."
            errors = {kind: _at_ends(own["sobol"].get(f"{kind}_error", {})) for kind in bars}
            yield from _chart(f"Sobol indices of {name}", caption, "share of the variance", bars, errors)
        elif isinstance(own.get("importance"), list):
            factors = {" with ".join(row["variables"]): row["factor"] for row in own["importance"]}
            caption = "Of the first-order Taylor series at the means."
            yield from _chart(
                f"Importance factors of {name}", caption, "share of the variance", {"": _from_zero(factors)}
            )
        elif "rank_correlations" in method:
            rows = zip(method["variables"], method["rank_correlations"]["simple"], strict=True)
            bars = {"": _from_zero({variable: row[position] for variable, row in rows})}
            caption = "They show only what rises or falls steadily with a variable."
            yield from _chart(f"Rank correlations of {name}", caption, "rank correlation", bars)
        elif "paths" in method:
            parts = (("mean size", "modified_mean"), ("deviation", "std"))
            bars = {kind: _from_zero({variable: row[key] for variable, row in own.items()}) for kind, key in parts}
            caption = "A large deviation shows curvature or an interaction."
            yield from _chart(f"Elementary effects on {name}", caption, "change over the variable's range", bars)
    envelope = method.get("envelope", {})
    for name, box in first(envelope.get("responses")):
        bars, errors = _of_bounds(box["sobol"], "value"), _of_bounds(box["sobol"], "error")
        over = "the intervals" if envelope["searched_indices"] else f"only {envelope['studies']} inner studies"
        caption = f"Each bar runs from an index's least to its greatest value over {over}."
        yield from _chart(f"Bounds on the Sobol indices of {name}", caption, "share of the variance", bars, errors)
    for name, own in first(method.get("pinching")):
        bars = {"": _from_zero({row["variable"]: row["narrowing"] for row in own["ranking"]})}
        caption = f"If that interval were known, on average over its values. This estimate is {own['trust']}."
        if len(own["ranking"]) > 1:
            yield from _chart(f"What would narrow {name}", caption, "share of the range that would go", bars)


def _from_zero(values: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    return {name: (0, value) for name, value in values.items()}


def _at_ends(errors: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    return {name: (np.nan, error) for name, error in errors.items()}


def _of_bounds(rows: list[Entry], key: str) -> Bars:
    """A kind of index that the inner method does not give is left out."""
    bars: dict[str, dict[str, tuple[float, float]]] = {}
    for row in rows:
        ends = row["lower"].get(key, np.nan), row["upper"].get(key, np.nan)
        bars.setdefault(row["kind"], {})[row["variable"]] = ends
    return bars


def _chart(title: str, caption: str, label: str, bars: Bars, errors: Bars | None = None) -> Iterator[Chart]:
    """`errors` are those of each bar's start and end."""
    if not bars:
        return
    errors = {kind: spans for kind, spans in (errors or {}).items() if np.isfinite(numbers(spans.values())).any()}
    if errors:
        caption += " Whiskers are 95% intervals."
    last = list(bars.values())[-1]
    sizes = {name: float(np.nan_to_num(np.abs(numbers(ends))).max()) for name, ends in last.items()}
    if any(sizes.values()):
        names = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_BARS]
        caption += f" The largest {_MOST_BARS} of {len(sizes):,} are shown." * (len(sizes) > _MOST_BARS)
        yield Chart("What matters", title, caption, partial(_bars, label, bars, errors, names), rows_height(len(names)))


def _bars(label: str, bars: Bars, errors: Bars, names: list[str], axes: Axes) -> None:
    thickness = 0.7 / len(bars)
    for k, (kind, spans) in enumerate(bars.items()):
        start, end = numbers(spans[name] for name in names).T
        rows = np.arange(len(names)) + thickness * (k - (len(bars) - 1) / 2)
        axes.barh(rows, end - start, thickness, start, label=kind or None, edgecolor=(BLUE, RED)[k], **_LOOKS[k])  # type: ignore[arg-type]
        if kind in errors:
            reach = numbers(errors[kind][name] for name in names).T.ravel()
            axes.errorbar([*start, *end], [*rows, *rows], xerr=reach, fmt="none", color="black", linewidth=1, capsize=2)
    axes.use_sticky_edges = False
    axes.axvline(0, color="black", linewidth=0.8)
    name_rows(axes, names)
    axes.set_xlabel(label)
    legend(axes)
