"""The model that answers each point by running an interface."""

from dataclasses import replace

from uqdeck.arrays import Booleans, Floats
from uqdeck.interfaces.evaluation import GRADIENT, HESSIAN, VALUE, Answers, Request
from uqdeck.interfaces.evaluator import Evaluator
from uqdeck.models.model import Cost, Model, Plan
from uqdeck.models.responses import Responses
from uqdeck.models.variables import Variables
from uqdeck.text import either


class SimulationModel(Model):
    """With `asks_for_all`, the driver ignores the active set and always writes all that it can."""

    def __init__(
        self, variables: Variables, responses: Responses, evaluator: Evaluator, *, asks_for_all: bool = False
    ) -> None:
        super().__init__(variables, responses)
        self.evaluator = evaluator
        everything = VALUE | GRADIENT * ~self._differenced() | HESSIAN * self._mask(responses.hessians.analytic)
        self._fixed_set: tuple[int, ...] | None = tuple(everything.tolist()) if asks_for_all else None

    @property
    def shares_slots(self) -> bool:
        return self.evaluator.interface.shares_slots

    def room_for(self, count: int) -> int:
        slots = self.evaluator.planned_slots
        return -(-count // slots) * slots

    @property
    def interface_id(self) -> str | None:
        return self.evaluator.name

    def plan(self) -> Plan:
        responses = f"responses {either(self.responses.names, 'and')}"
        return Plan(f"simulation: {self.evaluator.interface.describe()}", (responses,), Cost(1, 1))

    def _differenced_hessians(self) -> Booleans:
        return ~self._mask(self.responses.hessians.analytic)

    def _answer(self, points: Floats, request: Request) -> Answers:
        asked = replace(request, active_set=self._fixed_set) if self._fixed_set else request
        return self.evaluator.evaluate(points, asked)
