"""Print pip constraints that hold each requirement in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

_LOWER_BOUND = re.compile(r"([\w.-]+)[^;]*?>=\s*([\w.]+)")


def constraints(project: dict) -> list[str]:
    """An extra's requirement may have no lower bound, but one that every user installs must have one."""
    for requirement in project["dependencies"]:
        if not _LOWER_BOUND.match(requirement):
            raise SystemExit(f"pyproject.toml: '{requirement}' has no lower bound; give it one with >=")
    extras = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]
    bounds = map(_LOWER_BOUND.match, [*project["dependencies"], *extras])
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    print(*constraints(settings["project"]), sep="\n")
