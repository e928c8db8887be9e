"""`typicality` by gates on the XX ring at kT = 1, to its end, against the free fermions.

    python tests/benchmarks/xx_ring.py 28

It takes every core. 28 spins are estimated at 9 GB and half an hour, so `make bench` leaves it out.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from brute_force import l1
from free_fermions import free_fermions, xx_ring

from references.exact import Typicality
from spinmodel import Context
from spinmodel.machine import usable_cores


def main(spins):
    problem, engine, options = xx_ring(spins), Typicality(), {"method": "gates"}
    cost = engine.cost(problem, engine.parse_options(options))
    print(f"estimated: {cost.seconds:.0f} s on one core, {cost.bytes / 1e9:.1f} GB", flush=True)

    start, processor_start = time.perf_counter(), time.process_time()
    found = engine(problem, options, Context(threads=usable_cores()))
    wall, processor = time.perf_counter() - start, time.process_time() - processor_start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else 1024 * peak

    exact = free_fermions(problem)[None]
    covered = np.abs(found.values - exact) < 2 * found.errors
    steps, vectors = (int(found.diagnostics[name][0]) for name in ("steps", "samples"))
    print(f"{spins} spins on {usable_cores()} cores: {vectors} vectors of {steps} steps")
    print(f"wall time: {wall:.0f} s; processor time: {processor:.0f} s")
    print(f"peak memory: {peak_bytes / 1e9:.2f} GB")
    print(f"l1: {l1(found.values, exact):.4f}")
    print(f"the errors, over the weight: {found.errors.sum() / exact.sum():.4f}")
    print(f"within two standard errors: {covered.mean():.1%} of the points")
    for warning in found.warnings:
        print(f"warning: {warning}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spins", type=int)
    main(parser.parse_args().spins)
