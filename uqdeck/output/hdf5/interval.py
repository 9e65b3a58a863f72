"""The results of the interval methods, which Dakota does not store."""

from uqdeck.methods.interval.results import IntervalResult
from uqdeck.output.hdf5.blocks import BOUNDS, Run, store_method, store_others
from uqdeck.output.hdf5.node import Node
from uqdeck.output.hdf5.records import store_record


@store_method.register
def _store(result: IntervalResult, node: Node, run: Run) -> None:
    for name, span in result.responses.items():
        converged = span.lower.converged and span.upper.converged
        ends, settled = [span.lower.value, span.upper.value], bool(span.lower.settled and span.upper.settled)
        (node / "interval_bounds").put(name, ends, BOUNDS, converged=converged, settled=settled)
    for name, span in run.spelt_out(result.responses).items():
        store_record(node / "bound_details", name, (span.lower, span.upper))
    store_others(node, result, ["responses"])
