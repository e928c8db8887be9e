"""Seeds faults into the source, one at a time, and sees whether they are caught.

    python tests/mutants/run.py [--count 120] [--seed 0] [--jobs 2] [--only TEXT]

A fault is tried only on the steps that execute it, the cheapest first, until one fails. A fault
that the first few let pass may change nothing. `trial.py` tells, on problems that neither `check`
nor `validate` uses. The score is the share of the others that a minute of further steps catches,
which is a lower bound. The faults of `named.py` are tried too. They are not in the score, and each
must be caught.

No file is edited: each fault lives in a forked process, which imports it in place of the source.
"""

import argparse
import importlib
import multiprocessing
import os
import random
import signal
import sys
import time
from collections import Counter
from importlib.machinery import SourceFileLoader
from multiprocessing.connection import wait

from areas import AREAS, ROOT, files_of
from faults import faults_in
from named import named_faults
from reach import Reach
from survey import current_survey, prepare

TARGET = 0.95
FIRST_LOOK = 3  # seconds of steps, before asking whether the fault changes anything
LAST_LOOK = 60  # seconds of further steps, after which a fault counts as having survived
BLUNTNESS = 4  # a second of `check`, which is sharp, is worth this many of `validate`
PATIENCE, COMPILING = 10, 120  # times a step's usual CPU time; and seconds more, for new kernels
LIBRARIES = (
    *("h5py", "numba", "pandas", "periodictable", "pydantic", "spglib", "xarray"),
    *("scipy.optimize", "scipy.signal", "scipy.spatial.transform", "scipy.stats"),
)
HARMLESS, UNTRIED, SURVIVED = "changes no result", "never executed", "SURVIVED"
FORK = multiprocessing.get_context("fork")


def seed_fault(fault, kernels):
    """From now on the faulty source is imported, and these kernels are compiled afresh."""
    from numba.core.caching import FunctionCache

    get_code = SourceFileLoader.get_code

    def faulty_code(loader, name):
        if loader.path == str(ROOT / fault.path):
            return compile(fault.source, loader.path, "exec")
        return get_code(loader, name)

    SourceFileLoader.get_code = faulty_code
    FunctionCache.save_overload = lambda *arguments: None  # a fault must never reach the disk
    load = FunctionCache.load_overload

    def load_unless_faulty(cache, *arguments):
        return None if cache._py_func.__name__ in kernels else load(cache, *arguments)

    FunctionCache.load_overload = load_unless_faulty


def try_fault(fault, reach, survey, tell):
    """Before each step, `tell` is told the fault's fate if the process were to end in that step."""
    kernels, reached = reach.kernels(fault), sorted(reach.steps(fault), key=survey.seconds.get)
    trials = [step for step in reached if step[0] == "trial" and not fault.name]
    net = [step for step in reached if step[0] != "trial"]
    net.sort(key=lambda step: survey.seconds[step] * (BLUNTNESS if step[0] == "validate" else 1))

    def fails(step):
        import steps

        spare = COMPILING if kernels else 0
        signal.setitimer(signal.ITIMER_PROF, PATIENCE * (1 + survey.seconds[step]) + spare)
        try:
            return not steps.passes(step, survey.results)
        except Exception:
            return True

    def next_steps(seconds):
        while net and seconds > 0:
            seconds -= survey.seconds[net[0]]
            yield net.pop(0)

    def is_caught(by):
        for step in by:
            tell(f"caught by {step[0]}")
            if fails(step):
                return True
        return False

    tell("caught by check")  # if it cannot even be imported
    seed_fault(fault, kernels)
    importlib.import_module("steps")
    if is_caught(next_steps(FIRST_LOOK if trials else LAST_LOOK)):
        return
    tell(SURVIVED)
    if not fault.name and not any(map(fails, trials)):
        tell(HARMLESS if reached else UNTRIED)
    elif not is_caught(next_steps(LAST_LOOK)):
        tell(SURVIVED)


def fates(faults, survey, jobs):
    """Yields each fault with its fate, as they finish."""
    reach, waiting, running = Reach(survey), list(faults), {}

    def quietly(fault, pipe):
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try_fault(fault, reach, survey, pipe.send)

    while waiting or running:
        while waiting and len(running) < jobs:
            ours, theirs = FORK.Pipe(duplex=False)
            process = FORK.Process(target=quietly, args=(waiting[0], theirs))
            process.start()
            theirs.close()
            running[ours] = [process, waiting.pop(0), SURVIVED]
        for pipe in wait(list(running)):
            try:
                running[pipe][2] = pipe.recv()
            except EOFError:
                process, fault, fate = running.pop(pipe)
                process.join()
                yield fault, fate


def warm_up():
    """Do once what every fault's process would otherwise do: all but importing spinbench."""
    for name in LIBRARIES:
        importlib.import_module(name)
    sys.modules["numba"].njit(lambda x: x + 1)(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 120), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", default="", help="faults whose description has this text")
    arguments = parser.parse_args()
    area_of = {file: area for area in AREAS for file in files_of(area)}
    every = [f for file in area_of for f in faults_in(ROOT, file) if arguments.only in str(f)]
    chosen = random.Random(arguments.seed).sample(every, min(arguments.count, len(every)))
    named = [fault for fault in named_faults() if arguments.only in str(fault)]
    print(f"{len(chosen)} of {len(every)} possible faults", flush=True)

    prepare()
    survey = current_survey(arguments.jobs)
    if survey.failed:
        sys.exit(f"the unchanged source fails; mend that first: {survey.failed}")
    warm_up()
    tallies, start = {area: Counter() for area in AREAS}, time.monotonic()
    of_named = Counter()
    for fault, fate in fates(named + chosen, survey, arguments.jobs):
        (of_named if fault.name else tallies[area_of[fault.path]])[fate] += 1
        print(f"{time.monotonic() - start:5.0f} s  {fate:19} {fault}", flush=True)
    for area, tally in tallies.items():
        print(f"{area}: {dict(tally)}")
    print(f"named: {dict(of_named)}")
    tally = sum(tallies.values(), Counter())
    effective = len(chosen) - tally[HARMLESS] - tally[UNTRIED]
    score = 1 - tally[SURVIVED] / max(effective, 1)
    print(
        f"caught {effective - tally[SURVIVED]} of the {effective} faults that change a result "
        f"({score:.1%}); {tally[HARMLESS]} change none, and no step executes {tally[UNTRIED]}"
    )
    sys.exit(score < TARGET or SURVIVED in of_named)


if __name__ == "__main__":
    main()
