"""What the tests share: a scratch folder to run decks in, and the blocks that most decks need."""

import itertools
import subprocess
import sys
import types
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import uqdeck
from uqdeck.study import Options, Study

_MODULE_NUMBERS = itertools.count()

# Each analysis component is a formula in the variables. Every run adds a line to calls.log.
FORMULA_DRIVER = """\
import math, os, sys
names, formulas = {}, []
for line in open(sys.argv[-2]):
    value, name = line.strip().rsplit(None, 1)
    if name.startswith("AC_"):
        formulas.append(value)
    else:
        try:
            names[name] = float(value)
        except ValueError:
            names[name] = value
with open(os.path.join(os.path.dirname(os.path.realpath(__file__)), "calls.log"), "a") as log:
    log.write(f"{names['eval_id']}\\n")
with open(sys.argv[-1], "w") as results:
    results.writelines(f"{eval(formula, vars(math).copy(), names)!r}\\n" for formula in formulas)
"""


def direct(function, *responses):
    """Interface and responses blocks for a built-in function."""
    return f"\ninterface direct analysis_drivers '{function}'\n{responses_block(*responses or ['f'])}"


def responses_block(*names):
    return f"responses response_functions {len(names)} descriptors {quoted(names)}\n"


def quoted(words):
    return " ".join(f"'{word}'" for word in words)


@dataclass
class Folder:
    path: Path

    def write(self, name, text):
        file = self.path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
        if text.startswith("#!"):
            file.chmod(0o755)
        return file

    def read(self, name):
        return (self.path / name).read_text(encoding="utf-8")

    def formulas(self, options="fork", **responses):
        """Interface and responses blocks for an external driver that computes these formulas."""
        self.write("formula.py", f"#!/usr/bin/env -S python3 -S\n{FORMULA_DRIVER}")
        interface = f"analysis_drivers 'formula.py' analysis_components {quoted(responses.values())} {options}"
        return f"\ninterface {interface}\n{responses_block(*responses)}"

    def function(self, function, *responses):
        """Interface and responses blocks for a Python function of points, (points, variables), run in this process."""
        name = f"simulator_{next(_MODULE_NUMBERS)}"
        module = sys.modules[name] = types.ModuleType(name)

        def run(request):
            points = np.column_stack(list(request["values"].values()))
            return {"fns": np.reshape(function(points), (len(points), -1))}

        module.run = run
        return f"\ninterface python vectorized analysis_drivers '{name}:run'\n{responses_block(*responses or ['f'])}"

    @property
    def calls(self):
        """How many times the formula driver has run."""
        return len(self.read("calls.log").splitlines()) if (self.path / "calls.log").exists() else 0

    def run(self, deck, **options):
        return uqdeck.run(self.write("deck.in", deck), directory=self.path, **options)

    def refusal(self, deck):
        """The message with which `deck` is refused before it runs."""
        with pytest.raises(uqdeck.DeckError) as caught:
            Study(self.write("deck.in", deck), Options(self.path))
        return str(caught.value)

    def command(self, *arguments, **options):
        """Run the `uqdeck` command here."""
        line = [sys.executable, "-m", "uqdeck", *arguments]
        return subprocess.run(line, cwd=self.path, capture_output=True, text=True, timeout=300, **options)
