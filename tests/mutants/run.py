"""Seeds faults into a copy of the source, one at a time, and sees whether they are caught.

    python tests/mutants/run.py [--count 120] [--seed 0] [--jobs 2]

A fault that `check` lets pass may change nothing. `trial.py` tells, on models that neither `check`
nor `validate` uses. The score is the share of the others that one of the two catches.
"""

import argparse
import os
import queue
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from faults import faults_in

ROOT = Path(__file__).parents[2]
PACKAGES = ("spinmodel", "references", "classical", "comparisons", "spinbench")
PATIENCE = 240  # seconds; ten times what a check takes
TARGET = 0.95


def targets():
    shared = (ROOT / "spinmodel" / "hamiltonian").glob("*.py")
    return sorted(path.relative_to(ROOT) for path in [*(ROOT / "classical").rglob("*.py"), *shared])


def trial(folder, step, engines, results):
    """Whether the step passes, with the source in `folder`."""
    places = [str(folder), str(ROOT / "tests" / "support")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(places), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, Path(__file__).with_name("trial.py"), step, results, *engines]
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE
        )
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0


def engines_for(path):
    waves, dynamics = ["lswt", "glswt"], ["gll-sc", "ll", "gll", "ll-sc"]
    if "spinwaves" in path.parts:
        return waves
    return dynamics if "dynamics" in path.parts else waves + dynamics


def fate(fault, folder, results):
    file, engines = folder / fault.path, engines_for(fault.path)
    file.write_bytes(fault.source)
    try:
        if not trial(folder, "check", engines, results):
            return "caught by check"
        if trial(folder, "compare", engines, results):
            return "changes no result"
        return "SURVIVED" if trial(folder, "validate", engines, results) else "caught by validate"
    finally:
        shutil.copy2(ROOT / fault.path, file)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 120), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    every = [fault for path in targets() for fault in faults_in(ROOT, path)]
    chosen = random.Random(arguments.seed).sample(every, arguments.count)
    print(f"{len(chosen)} of {len(every)} possible faults", flush=True)

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        os.environ |= {"SPINBENCH_CACHE": f"{scratch}/cache", "PYTHONDONTWRITEBYTECODE": "1"}
        free, results = queue.SimpleQueue(), Path(scratch, "results.npz")
        for number in range(arguments.jobs):
            folder = Path(scratch, str(number))
            for package in PACKAGES:
                shutil.copytree(ROOT / package, folder / package)
            free.put(folder)
        engines = engines_for(Path())
        if not all(trial(folder, step, engines, results) for step in ("record", "check")):
            sys.exit("the unchanged source fails; mend that first")

        def tried(fault):
            folder = free.get()
            outcome = fate(fault, folder, results)
            free.put(folder)
            print(f"{outcome:19} {fault}", flush=True)
            return outcome

        tally = Counter(pool.map(tried, chosen))
    effective = len(chosen) - tally["changes no result"]
    score = 1 - tally["SURVIVED"] / effective
    print(f"{dict(tally)}\ncaught {score:.1%} of the {effective} faults that change a result")
    sys.exit(score < TARGET)


if __name__ == "__main__":
    main()
