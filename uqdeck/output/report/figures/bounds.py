"""Intervals, probability boxes, and belief and plausibility."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from uqdeck.output.report.document import Entry, first, numbers, scalars
from uqdeck.output.report.drawing import BLUE, GREY, PALE, RED, Chart, legend, series

_MOST_HAIRS = 60


def charts(document: Entry) -> Iterator[Chart]:
    method = document["method"]
    for name, own in first(scalars(method)):
        if isinstance(own.get("lower"), dict):
            caption = "Each end is a value that the model gave, at the place named. Any whiskers are 95% intervals."
            caption += _caveats([own["lower"], own["upper"]], "A hollow end")
            yield Chart("Bounds", f"Range of {name}", caption, partial(_range, name, own), 1.5)
        if "belief" in own:
            caption = "The evidence allows any distribution between the two staircases."
            caption += _caveats([cell[side] for cell in own["cells"] for side in ("lower", "upper")], "A cell's end")
            draw = partial(_evidence, name, own, method["distribution"])
            yield Chart("Belief and plausibility", f"Belief and plausibility of {name}", caption, draw)
    envelope = method.get("envelope", {})
    for name, box in first(envelope.get("responses")):
        if not np.allclose(numbers(box["horsetail"])[:, 0], numbers(box["horsetail"])[:, -1], rtol=1e-9, atol=0):
            extent = "It was searched at the marked quantiles" if envelope["searched_levels"] else "It was not searched"
            caption = f"The CDFs of {envelope['studies']} inner studies, enveloped. {extent}; it may be wider."
            yield Chart(
                "Probability boxes", f"Horsetail and probability box of {name}", caption, partial(_box, name, box)
            )


def _caveats(bounds: list[Entry], subject: str) -> str:
    """The sentences that say why some of these bounds are not to be trusted."""
    caveats = ""
    if any(not bound["converged"] for bound in bounds):
        caveats += f" {subject} has not converged, so the true range may be wider."
    if any(bound["converged"] and bound.get("settled") is False for bound in bounds):
        caveats += f" {subject} is not settled, as its inner error is large beside it."
    if any(np.isnan(float(bound.get("error", 0))) for bound in bounds):
        caveats += " The inner error is unknown."
    return caveats


def _range(name: str, span: Entry, axes: Axes) -> None:
    ends = numbers(span[side]["value"] for side in ("lower", "upper"))
    known = np.where(np.isnan(ends), np.nan_to_num(ends[::-1]) + np.array([-1, 1]), ends)
    axes.plot(known, [0, 0], color=BLUE, linewidth=5, solid_capstyle="butt")
    for side, value, align, edge in zip(("lower", "upper"), known, ("left", "right"), (0, 1), strict=True):
        bound = span[side]
        is_solid = bound.get("settled", bound["converged"])
        axes.plot(value, 0, "o", markersize=10, color=BLUE, markerfacecolor=BLUE if is_solid else "white")
        axes.errorbar(value, 0, xerr=numbers([bound.get("error")]), fmt="none", color="black", capsize=4, zorder=3)
        places = [f"{key} = {x if isinstance(x, str) else format(x, '.4g')}" for key, x in bound["location"].items()]
        where = "\n".join([", ".join(places[:2]), ", ".join(places[2:4]) + ", ..." * (len(places) > 4)]).strip()
        text = partial(axes.text, edge, transform=axes.transAxes, ha=align)
        text(0.68, f"{float(bound['value']):.6g}", fontweight="bold", fontsize=11)
        text(0.38, where, va="top", fontsize=8, color="#333333")
    axes.set(xlabel=name, yticks=[], ylim=(-1.1, 1))
    axes.margins(x=0.025)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)


def _box(name: str, box: Entry, axes: Axes) -> None:
    shares, hairs = numbers(box["probabilities"]), numbers(box["horsetail"])
    axes.fill_betweenx(shares, numbers(box["left"]), numbers(box["right"]), color=PALE)
    lines = axes.plot(hairs[:: 1 + len(hairs) // _MOST_HAIRS].T, shares, color=GREY, linewidth=0.5)
    lines[0].set_label("inner studies")
    axes.plot(numbers(box["left"]), shares, label="upper CDF", linewidth=2, **series(0))
    axes.plot(numbers(box["right"]), shares, label="lower CDF", linewidth=2, **series(1))
    for own in box["quantiles"]:
        axes.plot(numbers([own["lower"]["value"], own["upper"]["value"]]), [own["level"]] * 2, "k|", markersize=8)
    axes.set(xlabel=name, ylabel="cumulative probability", ylim=(0, 1))
    legend(axes)


def _evidence(name: str, own: Entry, distribution: str, axes: Axes) -> None:
    known = numbers([*own["belief"]["responses"], *own["plausibility"]["responses"]])
    least, most = (np.nanmin(known), np.nanmax(known)) if np.isfinite(known).any() else (0, 1)
    margin = 0.05 * (most - least or 1)
    for kind, colour, line in (("plausibility", BLUE, "-"), ("belief", RED, "--")):
        edges = np.clip(np.array(own[kind]["responses"], dtype=float), least - margin, most + margin)
        weights = numbers(own[kind]["probabilities"])
        heights = np.append(weights, 0) if distribution == "complementary" else np.append(0, weights)
        edges = np.concatenate([[least - margin], edges, [most + margin]])
        axes.stairs(heights, edges, baseline=None, label=kind, color=colour, linestyle=line, linewidth=2)
    side = "above" if distribution == "complementary" else "up to"
    axes.set(xlabel=name, ylabel=f"probability {side} this value", ylim=(-0.02, 1.02))
    legend(axes)
