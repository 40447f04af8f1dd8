"""Time this checkout against another, in alternating new processes. Use a quiet machine; it takes about 15 minutes.

git worktree add ../released 4867d8a
python benchmarks/against.py ../released

Each figure is the median, over the pairs, of this checkout's seconds divided by the other's.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
from fresh import timed

HERE = Path(__file__).parent
#: The measurements of `fresh.py`, each with its number of pairs.
PAIRS = {"first_draw": 7, "everyday": 7, "posterior 5000": 5, "posterior 50000": 3, "mle 1000000": 3}


def measure(checkout, name):
    command, environment = (
        [sys.executable, HERE / "fresh.py", *name.split()],
        os.environ | {"PYTHONPATH": str(checkout)},
    )
    run, seconds = timed(partial(subprocess.run, command, env=environment, stdout=subprocess.PIPE, check=True))
    found = json.loads(run.stdout.splitlines()[-1])
    found.pop("converged", None)
    return found | ({"whole process": seconds} if name == "first_draw" else {})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    checkouts = {"here": HERE.resolve().parent, "there": Path(sys.argv[1]).resolve()}
    for checkout in checkouts.values():
        measure(checkout, "everyday")  # fills its cache of compiled code
    for name, pairs in PAIRS.items():
        runs = {side: [] for side in checkouts}
        for pair in range(pairs):
            for side in sorted(checkouts, reverse=bool(pair % 2)):
                runs[side].append(measure(checkouts[side], name))
        here, there = (pd.DataFrame(runs[side]) for side in checkouts)
        table = {"here": here.median(), "there": there.median(), "ratio": (here / there).median()}
        table |= {"least": (here / there).min(), "most": (here / there).max()}
        print(f"{name}\n{pd.DataFrame(table).round(3).to_string()}\n", flush=True)
