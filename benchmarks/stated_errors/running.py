"""Run a deck on a Python function, as a user would."""

import sys
import tempfile
import types
from collections.abc import Callable
from pathlib import Path

import numpy as np

import uqdeck

_MODULE = "drawn_problem"
_BLOCKS = f"""
interface python vectorized analysis_drivers '{_MODULE}:run'
responses id_responses 'simulator' response_functions 1 descriptors 'f' no_gradients
"""


def run(deck: str, function: Callable[[np.ndarray], np.ndarray], hessians: str = "no_hessians") -> uqdeck.StudyResult:
    """`deck` lacks its interface and responses. `function` maps points, (points, variables), to the response 'f'."""
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.run = lambda request: {"fns": function(np.column_stack(list(request["values"].values())))[:, None]}
    with tempfile.TemporaryDirectory() as name:
        file = Path(name) / "deck.in"
        file.write_text(deck + _BLOCKS + hessians)
        return uqdeck.run(file, directory=name)
