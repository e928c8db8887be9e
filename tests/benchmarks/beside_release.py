"""Times whole commands beside another release's, in one run, and compares the paper's scores.

    python tests/benchmarks/beside_release.py OTHER/bin/spinbench [--only paper] [--keep FOLDER]

`make bench-release` installs that release and runs this. Each side has its own empty caches. That
holds for compiled kernels too, so on both sides a stage compiles those that no earlier one has.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

KEYS = ["study", "Jp", "engine", "kT"]
STAGES = ("first", "check", "validate", "paper")


class Side:
    """One installation's command, with a folder for its caches and reports."""

    def __init__(self, command, folder):
        self.command, self.folder = Path(command).absolute(), folder
        folder.mkdir(parents=True, exist_ok=True)

    def seconds(self, *arguments, cache):
        """Wall time, and the CPU time of all its processes."""
        caches = {"SPINBENCH_CACHE": cache, "NUMBA_CACHE_DIR": "kernels"}
        environment = os.environ | {name: str(self.folder / x) for name, x in caches.items()}
        start = np.array([time.perf_counter(), cpu_of_children()])
        done = subprocess.run(
            [self.command, *arguments], cwd=self.folder, env=environment, capture_output=True
        )
        if done.returncode:
            sys.exit(f"{self.command} {arguments} failed:\n{(done.stdout + done.stderr).decode()}")
        return np.array([time.perf_counter(), cpu_of_children()]) - start

    def paper_with_another_seed(self):
        """A copy of its paper in which one engine, `ll`, has to be run again."""
        script = "import spinbench; print(spinbench.__path__[0])"
        python = self.command.with_name("python")
        package = subprocess.check_output([python, "-c", script], cwd=self.folder, text=True)
        text = Path(package.strip(), "suites", "paper.toml").read_text("utf-8")
        text = text.replace('"ll", options = {', '"ll", options = { seed = 1,')
        text = text.replace('"ll", where', '"ll", options = { seed = 1 }, where')
        (self.folder / "paper.toml").write_text(text, "utf-8")
        return "paper.toml"


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def race(name, sides, run, *arguments, repeats=1):
    """The least of `repeats`, taken in turn."""
    other, ours = np.min(
        [[run(side, *arguments) for side in sides] for _ in range(repeats)], axis=0
    )
    print(
        f"{name}: {other[0]:.1f} s against our {ours[0]:.1f} s, {other[0] / ours[0]:.2f} times as "
        f"fast (CPU: {other[1]:.0f} s against {ours[1]:.0f} s)",
        flush=True,
    )


def compare_scores(sides):
    other, ours = (pd.read_csv(side.folder / "cold" / "metrics.csv") for side in sides)
    other, ours = (x.assign(kT=[float(f"{kT:.4g}") for kT in x.kT]) for x in (other, ours))
    both = other.merge(ours, on=KEYS, suffixes=("_other", ""))
    print(f"{len(both)} of its {len(other)} scores are among our {len(ours)}")
    noise = np.hypot(both.l1_noise, both.l1_noise_other)
    table = both.assign(move=(both.l1 - both.l1_other).abs(), noise=noise)
    table["move over noise"] = table.move / noise.where(noise > 0)
    groups = table.groupby("engine")
    means, worst = (
        groups[["l1_noise_other", "l1_noise", "move over noise"]].mean(),
        groups.move.max(),
    )
    print(means.assign(**{"largest move": worst}).round(4).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the other release's command")
    parser.add_argument("--only", action="append", choices=STAGES)
    parser.add_argument("--keep", type=Path, help="a folder for the caches and the reports")
    arguments = parser.parse_args()
    stages = arguments.only or STAGES
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).absolute()
        ours = Path(sys.executable).with_name("spinbench")
        sides = [Side(arguments.other, folder / "other"), Side(ours, folder / "ours")]
        if "first" in stages:
            for name in ("the first run", "the same, compiled"):
                race(name, sides, partial(Side.seconds, cache=name), "run")
        if "check" in stages:
            race("check", sides, partial(Side.seconds, cache="check"), "check")
        if "validate" in stages:
            race("validate", sides, partial(Side.seconds, cache="validate"), "validate")
        if "paper" in stages:
            paper = partial(Side.seconds, cache="paper")
            race("paper", sides, paper, "run", "paper", "-o", "cold")
            race("paper, cached", sides, paper, "run", "paper", "-o", "warm", repeats=2)
            race(
                "paper, with one engine edited",
                sides,
                lambda x: paper(x, "run", x.paper_with_another_seed()),
            )
            compare_scores(sides)


if __name__ == "__main__":
    main()
