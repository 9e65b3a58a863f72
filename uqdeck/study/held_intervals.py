"""The warning for interval variables that no method of a study varies."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from uqdeck.deck.pointers import Blocks
from uqdeck.errors import Problem
from uqdeck.models.model import Model
from uqdeck.models.parts import Part
from uqdeck.models.variables import Role
from uqdeck.text import brief, counted, either

if TYPE_CHECKING:
    from uqdeck.models.mappings import VariableMapping


def held_intervals(top: Part, mappings: Sequence["VariableMapping"], blocks: Blocks) -> Iterator[Problem]:
    """One for each variables block that holds any, unless it chooses the active variables itself."""
    models = list(_models(top))
    varied = {name for _, model in models for name in model.variables.varied_names}
    for mapping in mappings:
        varied |= {mapping.inner.all[link.inner].name for link in mapping.links if link.outer in mapping.outer.active}
    for part, model in models:
        block = blocks.follow(part.block["variables_pointer"])
        held = [
            v for v in model.variables.all if v.role is Role.EPISTEMIC and v.lower < v.upper and v.name not in varied
        ]
        if block["active"] or not held:
            continue
        first = held[0]
        value = brief(first.column.native(first.value))
        if len(held) == 1:
            cause = f"the interval variable '{first.name}' is held at {value}"
        else:
            cause = (
                f"{counted(len(held), 'interval variable')} are held fixed ({either((v.name for v in held), 'and')})"
            )
        yield block[first.kind].problem(
            f"{cause}, so the results leave out that uncertainty. To bound a statistic over the intervals, add "
            "bounds_on to the method, as in bounds_on mean = 'f'; to hold them, choose the variables with 'active'"
        )


def _models(part: Part) -> Iterator[tuple[Part, Model]]:
    if isinstance(part.built, Model):
        yield part, part.built
    for source in part.sources:
        yield from _models(source)
