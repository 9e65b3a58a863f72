"""The summary of the evidence methods."""

from collections.abc import Iterator
from dataclasses import astuple

from uqdeck.methods.evidence import EvidenceResult
from uqdeck.output.summary.interval import DOUBTS, doubts, worse_verdict
from uqdeck.output.summary.tables import Rank, Table, figure, summary_tables


@summary_tables.register
def _evidence(result: EvidenceResult) -> Iterator[Table]:
    cells: list[tuple[str, ...]] = []
    levels: list[tuple[str, ...]] = []
    for name, evidence in result.responses.items():
        for number, (cell, span) in enumerate(zip(result.cells, evidence.cells, strict=True), 1):
            status = worse_verdict(span.lower, span.upper)
            figures = map(figure, (cell.weight, span.lower.value, span.upper.value))
            cells.append((name, str(number), *figures, status, *doubts(span.lower, span.upper)))
        levels += [(name, *map(figure, astuple(level))) for level in evidence.levels]
    header = ("response", "cell", "weight", "least", "greatest", f"{result.search} search", *DOUBTS)
    yield Table("Cells", header, cells)
    yield Table(
        f"Levels ({result.distribution})",
        ("response", "given", "level", "sought", "belief", "plausibility"),
        levels,
        Rank.ANSWER,
    )
