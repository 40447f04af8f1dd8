"""Time this checkout against another, in turn. Use a quiet machine; it takes about an hour.

git worktree add ../released e61fc24
python benchmarks/against.py ../released [STUDY ...]

start      the first answer, after installing and in a new process
sampler    the default sampler's least effective sample size a second, on ten samples of each of three cases
large      sample() and efficiency() on 50,000 rows
demo       the command of `make demo`, once compiled
others     the kernel, maximum likelihood, the analyses and the other models

Each ratio is the median, over the pairs, of this checkout's figure divided by the other's.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from subprocess import PIPE, Popen, run

import pandas as pd
from fresh import timed

HERE = Path(__file__).parent
#: Where a process's memory happens to lie moves short calls by a tenth, so those are spread over several processes.
ROUNDS = 7
SAMPLES = 10
#: The pairs of each short call in a round, and of each measurement that needs a new process.
CALLS = {"kernel": 20, "fit_mle": 4, "sample": 3, "efficiency": 4, "effects": 4}
PROCESSES = {"first_draw": 7, "posterior 5000": 5, "mle 1000000": 3, "other_models {seed}": 5}


def start(checkout, name, **environment):
    command, options = [sys.executable, HERE / "fresh.py", *name.split()], {"stdin": PIPE, "stdout": PIPE, "text": True}
    kept = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}  # as pip leaves a package
    return Popen(command, env=os.environ | kept | environment, **options)


def call(server, name):
    print(name, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def process(checkout, name):
    (output, _), seconds = timed(lambda: start(checkout, name).communicate())
    found = json.loads(output.splitlines()[-1])
    found.pop("converged", None)
    return found | ({"whole process": seconds} if name == "first_draw" else {})


def first_answer(checkout, name):
    """Whole processes: one that has nothing compiled, and then the fastest of three that have."""
    with tempfile.TemporaryDirectory() as cache:

        def script():
            with start(checkout, name, NUMBA_CACHE_DIR=cache) as child:
                json.loads(child.communicate()[0])

        return {"new install": timed(script)[1], "new process": min(timed(script)[1] for _ in range(3))}


def demo(checkout, name):
    """The checkout's own command, as its Makefile has it, with the output in a temporary folder."""
    line = next(line for line in (checkout / "Makefile").read_text().splitlines() if "/bayes-sfa fit" in line)
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "bayes_sfa", *line.split()[1:], "--out", out]
        return {"seconds": timed(lambda: run(command, cwd=checkout, check=True, capture_output=True))[1]}


def in_turn(measure, sides, name, pairs):
    """Yield a record for each quantity of each pair. A name may take the pair's number, as a seed."""
    for pair in range(pairs):
        found = {side: measure(sides[side], name.format(seed=pair)) for side in (pair % 2, 1 - pair % 2)}
        yield from ({"of": name, "what": key, "here": found[0][key], "there": found[1][key]} for key in found[0])


def show(records):
    runs = pd.DataFrame(records).eval("ratio = here / there").groupby(["of", "what"], sort=False)
    quartiles = {f"{share:.0%}": runs["ratio"].quantile(share) for share in (0.25, 0.75)}
    print(runs.median().assign(**quartiles).round(3).to_string(), end="\n\n", flush=True)


def first_answers(checkouts):
    show(in_turn(first_answer, checkouts, "first_answer {seed}", 5))


def sampler(checkouts):
    with start(checkouts[0], "serve_posteriors") as here, start(checkouts[1], "serve_posteriors") as there:
        records = []
        for case in ("paper", "exponential", "rice_by_farm"):
            call(here, f"{case} 99"), call(there, f"{case} 99")  # compiles, or loads the compiled code
            records += in_turn(call, (here, there), case + " {seed}", SAMPLES)
        here.communicate(), there.communicate()
    runs = pd.DataFrame(records)
    is_count = runs["what"].isin(["divergences", "repeated"])
    show(runs[~is_count])
    print(runs[is_count].groupby(["of", "what"], sort=False).sum().to_string(), end="\n\n", flush=True)


def large_sample(checkouts):
    show(in_turn(process, checkouts, "posterior 50000", 3))


def demos(checkouts):
    demo(checkouts[0], "demo"), demo(checkouts[1], "demo")  # compiles
    show(in_turn(demo, checkouts, "demo", 3))


def others(checkouts):
    records = []
    for _ in range(ROUNDS):
        with start(checkouts[0], "serve") as here, start(checkouts[1], "serve") as there:
            for name, pairs in CALLS.items():
                call(here, name), call(there, name)  # compiles, or loads the compiled code
                records += in_turn(call, (here, there), name, pairs)
            here.communicate(), there.communicate()
    show(records)
    for name, pairs in PROCESSES.items():
        show(in_turn(process, checkouts, name, pairs))


STUDIES = {"start": first_answers, "sampler": sampler, "large": large_sample, "demo": demos, "others": others}

if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(STUDIES):
        sys.exit(__doc__)
    for study in sys.argv[2:] or STUDIES:
        STUDIES[study]((HERE.resolve().parent, Path(sys.argv[1]).resolve()))
