"""The engine `qmc`."""

import math
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Lock
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from references.qmc.estimators import Estimators
from references.qmc.plan import BINS, CHAINS, Plan
from references.qmc.summary import summarised
from references.qmc.tables import Ruler, Rules
from references.qmc.vertices import Vertices
from references.qmc.xxz import XXZ
from references.threads import MOST_WORKERS
from spinmodel import Context, Cost, Moments, MomentsEngine, Problem, Refusal, StochasticOptions

if TYPE_CHECKING:
    from references.qmc.chain import Bin

_MOST_SITES, _HIGHEST_SPIN, _MOST_OPERATORS = 300_000, 20, 4e8


class MonteCarloOptions(StochasticOptions):
    samples: Annotated[int, Field(ge=2)] = Field(
        32_768, description="the sweeps that are measured, in all chains together"
    )


class QuantumMonteCarlo(MomentsEngine[MonteCarloOptions]):
    """Quantum Monte Carlo: exact moments and G(tau) of a large cluster with no sign problem.

        Z = sum_n (1 / kT)^n / n! Tr (constant - H)^n

    is sampled by the stochastic series expansion with directed loops. It takes XXZ exchange about
    any one axis, with any spins, and with a field and single-ion terms along that axis. It has no
    spectrum and no second moment. After Syljuasen and Sandvik, Phys. Rev. E 66, 046701 (2002).

    >>> import spinbench
    >>> found = spinbench.moments("square-afm", engine="qmc", size="8,8", kT=0.5, q=[0.5, 0.5, 0])
    >>> abs(found.weight.item() - 2.75) < 0.05
    True
    """

    name = "qmc"
    options = MonteCarloOptions
    kind = "quantum"
    family = "monte carlo"
    backends = ("numba",)
    reads_terms = True
    reads_probe = True

    def check(self, problem: Problem, options: MonteCarloOptions) -> None:
        if not problem.periodic:
            raise Refusal("qmc needs a periodic cluster. Drop --open.")
        if problem.cluster.n_sites > _MOST_SITES:
            raise Refusal(f"qmc takes at most {_MOST_SITES:,} sites. Use a smaller size.")
        if max(site.spin for site in problem.model.sites) > _HIGHEST_SPIN:
            raise Refusal(f"qmc takes spins up to {_HIGHEST_SPIN}. Use ll-sc or lswt.")
        XXZ.of(problem.cluster)
        if not problem.kT.all():
            raise Refusal(
                "qmc needs kT > 0. A cluster is in its ground state once kT is well below its gap, "
                "so give such a kT, and see that halving it changes nothing."
            )
        if np.isinf(problem.kT).any():
            raise Refusal("qmc needs a finite kT. At kT = inf, linked-cluster is exact.")
        if problem.nu:
            raise Refusal("qmc has imaginary time, and not frequency. Drop --nu, or ask for --tau.")
        if max(plan.operators for plan in _plans(problem, options)) > _MOST_OPERATORS:
            raise Refusal(
                f"at kT = {problem.kT.min():g}, qmc would need more than {_MOST_OPERATORS:.0e} "
                "operators. Use a higher kT or a smaller size."
            )

    def memory(self, problem: Problem, options: MonteCarloOptions) -> float:
        return self.cost(problem, options).bytes

    def cost(self, problem: Problem, options: MonteCarloOptions) -> Cost:
        """In proportion to the samples, the sites and 1 / kT; infinite for what it refuses."""
        try:
            self.check(problem, options)
        except Refusal:
            return Cost(math.inf, 0.0)
        costs = [plan.cost for plan in _plans(problem, options)]
        return Cost(sum(cost.seconds for cost in costs), max(cost.bytes for cost in costs))

    def compute_moments(
        self, problem: Problem, options: MonteCarloOptions, context: Context
    ) -> Moments:
        xxz = XXZ.of(problem.cluster)
        vertices = [Vertices.with_fewest_bounces(bond) for bond in xxz.bonds]
        estimators = Estimators.of(problem, xxz, Plan.of(problem, vertices, options.samples))
        chains = _run_chains(estimators, Rules.of(xxz, vertices), options.seed, context)
        samples = [[each.sample for each in chain] for chain in chains]
        history = np.array([np.concatenate([each.history for each in chain]) for chain in chains])
        return summarised(problem, estimators, samples, history)


def _plans(problem: Problem, options: MonteCarloOptions) -> list[Plan]:
    vertices = [Vertices.with_fewest_bounces(bond) for bond in XXZ.of(problem.cluster).bonds]
    return [Plan.of(single, vertices, options.samples) for single in problem.by_temperature()]


def _run_chains(
    estimators: Estimators, rules: Rules, seed: int, context: Context
) -> list[list["Bin"]]:
    """Each chain has random numbers of its own, so the threads do not change the result."""
    from threadpoolctl import threadpool_limits

    from references.qmc.chain import Chain, Simulation, ising_order  # which imports numba

    xxz, plan = estimators.xxz, estimators.plan
    ruler = Ruler.of(xxz.cluster, estimators.head_lags)
    shared = Simulation(xxz, plan, rules, ruler, estimators, ising_order(xxz))
    total, done = CHAINS * (plan.warm_up + BINS * plan.sweeps_per_bin), 0
    lock, has_ended = Lock(), Event()

    def advance(sweeps: int) -> None:
        nonlocal done
        if has_ended.is_set():  # another thread was interrupted, or has failed
            raise InterruptedError
        with lock:
            done += sweeps
            context.progress(min(done / total, 1.0))

    def run(index: int) -> list["Bin"]:
        # Each temperature has its own numbers too, so that their errors are independent.
        entropy = np.random.SeedSequence([seed, index, *plan.beta.as_integer_ratio()])
        chain, bins = Chain(shared, entropy, is_annealed=index % 2 == 0), []
        for sweeps in chain.warm_up():
            advance(sweeps)
        for _ in range(BINS):
            bins.append(chain.next_bin())
            advance(plan.sweeps_per_bin)
        return bins

    with threadpool_limits(1), ThreadPoolExecutor(min(context.threads, MOST_WORKERS)) as pool:
        try:
            return list((pool.map if context.threads > 1 else map)(run, range(CHAINS)))
        finally:
            has_ended.set()
