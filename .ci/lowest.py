"""Print pip constraints that hold each dependency in pyproject.toml at the lowest version that it declares."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in chain(project["dependencies"], *(extras[name] for name in extras if name != "dev")):
    bound = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)
    if not bound:
        raise SystemExit(f"pyproject.toml gives {requirement!r} no lowest version. Write it as name>=version.")
    print(f"{bound[1]}=={bound[2]}{bound[3] or ''}")
