"""Instant engines for testing the machinery around them."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from spinmodel import Engine, Lines, Options, Refusal, Spectrum, StochasticOptions

LEAKED = []


class ToyOptions(Options):
    shift: float = 0.0
    seconds: float = 0.0
    fail_at: float | None = None
    refuse_at: float | None = None
    die_at: float | None = None
    die_once: bool = False
    gigabytes: float = 0.0
    leaked_bytes: int = 0
    log: str | None = None


class Toy(Engine):
    """One line, whose energy follows the couplings and the temperature."""

    name = "toy"
    options = ToyOptions

    def check(self, problem, options):
        if options.refuse_at in problem.kT:
            raise Refusal("not at this temperature")

    def memory(self, problem, options):
        return options.gigabytes * 1e9

    def resolution(self, problem, options):
        return 0.0

    def compute(self, problem, options, context):
        (kT,), start = problem.kT, time.time()
        if kT == options.fail_at:
            raise ZeroDivisionError("a fault")
        if kT == options.die_at:
            marker = Path(f"{options.log}.died")
            if not (options.die_once and marker.exists()):
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        LEAKED.append(np.ones(options.leaked_bytes, np.uint8))
        time.sleep(options.seconds)
        if options.log:
            with Path(options.log).open("a") as log:
                log.write(f"{kT} {os.getpid()} {start} {time.time()} {context.threads}\n")
        energy = np.array([problem.model.flip_energy / 2 + options.shift / (1 + kT)])
        return Spectrum.from_lines(problem, Lines(energy, np.ones((1, 1, len(problem.q), 1))))


class ToyReference(Toy):
    name = "toy-reference"
    kind = "quantum"


class NoisyOptions(StochasticOptions):
    gain: float = 1.0
    chaos: int = 0


class Noisy(Engine):
    """A plug-in with error bars, no lines and no `replay_options`. `chaos` redraws its noise."""

    name = "noisy"
    options = NoisyOptions

    def compute(self, problem, options, context):
        rng = np.random.default_rng([options.seed, options.chaos])
        line = options.gain / (1 + (problem.omega - 1) ** 2 / problem.eta**2)
        error = np.broadcast_to(line / options.samples**0.5, problem.shape)
        return Spectrum.from_values(problem, line + error * rng.normal(), error)


def toy_suite(folder, options="shift = 0.1", *, kT="[1, 2, 3]", extra="", reference_options=""):
    """Write a suite of toy engines that log their calls to folder/calls; return its path."""
    log = f"log = '{folder / 'calls'}'"
    path = folder / "toy.toml"
    path.write_text(
        f"""
        model = "ladder"
        size = 2
        kT = {kT}
        q = [0.5, 1, 0]
        omega = "0:2:101"
        maps = {{ kT = [] }}
        reference = {{ name = "toy_engines:ToyReference", options = {{ {reference_options} }} }}
        engines = [{{ name = "toy_engines:Toy", options = {{ {log}, {options} }} }}]
        {extra}
        """,
        encoding="utf-8",
    )
    return path


def calls(folder):
    """Rows of kT, process, start, end and threads."""
    log = folder / "calls"
    return (
        [[float(x) for x in line.split()] for line in log.read_text().splitlines()]
        if log.exists()
        else []
    )
