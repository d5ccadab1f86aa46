"""Print pip constraints that hold each dependency at the lowest version that we declare."""

import re
import sys
import tomllib
from pathlib import Path


def main() -> None:
    """Every dependency must have a floor, but for the tools of tests, lint and benchmarks."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"]
    for extra, more in project["optional-dependencies"].items():
        tools = extra.startswith(("test", "lint", "bench"))
        requirements += [each for each in more if ">=" in each or not tools]
    for requirement in requirements:
        found = re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)
        if not found:
            sys.exit(f"{requirement} has no floor; give it one with >=")
        print(f"{found[1]}=={found[2]}")


if __name__ == "__main__":
    main()
