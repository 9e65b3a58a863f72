"""The results of the evidence methods, which Dakota does not store."""

from uqdeck.methods.evidence.results import EvidenceResult
from uqdeck.output.hdf5.blocks import BOUNDS, Run, store_method, store_others
from uqdeck.output.hdf5.node import Node
from uqdeck.output.hdf5.records import store_record


@store_method.register
def _store(result: EvidenceResult, node: Node, run: Run) -> None:
    weights = {"weights": [cell.weight for cell in result.cells]}
    for name, own in result.responses.items():
        ends = [(cell.lower.value, cell.upper.value) for cell in own.cells]
        converged = all(cell.lower.converged and cell.upper.converged for cell in own.cells)
        settled = all(cell.lower.settled and cell.upper.settled for cell in own.cells)
        (node / "cell_bounds").put(name, ends, weights, BOUNDS, converged=converged, settled=settled)
        for kind, curve in (("belief", own.belief), ("plausibility", own.plausibility)):
            (node / kind).put(name, curve.probabilities, {"responses": curve.responses})
        store_record(node / "levels", name, own.levels)
    store_others(node, result, ["responses"])
