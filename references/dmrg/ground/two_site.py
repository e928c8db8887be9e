"""The lowest state of one charge sector, by TeNPy's two-site DMRG."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import TrivialLattice
from tenpy.models.model import MPOModel
from tenpy.networks import mpo as tenpy_mpo
from tenpy.networks import mps as tenpy_mps
from tenpy.networks.site import Site

from references.dmrg.chain import Chain
from references.dmrg.ground.level import DISCARDED_WEIGHT, SETTLED, Solution
from references.dmrg.tensors.mpo import MPO, matrix_element, shifted
from references.dmrg.tensors.mps import MPS, canonical, fused
from spinmodel.arrays import Ints

_MOST_SWEEPS = 40


class Solver:
    """A chain as a TeNPy model, with its charge conserved; or another `mpo` on the same chain."""

    def __init__(self, chain: Chain, mpo: MPO | None = None) -> None:
        self.chain, self.charges = chain, chain.charges
        self._info = npc.ChargeInfo([1])
        self._sites = [Site(self._leg(c), sort_charge=False) for c in self.charges]
        if mpo is None:
            # TeNPy gives the states that it projects out the energy 0, so all others lie below.
            ceiling = sum(np.linalg.norm(H, 2) for H in chain.onsite) + 1.0
            mpo = shifted(chain.mpo, float(ceiling) + len(chain.order))
        channels, tensors = chain.channel_charges, []
        converted: dict[tuple[bytes, ...], Any] = {}  # most sites are alike, and this is slow
        for n, W in enumerate(mpo):
            key = tuple(a.tobytes() for a in (W, self.charges[n], channels[n], channels[n + 1]))
            if key not in converted:
                level = self._sites[n].leg
                legs = [
                    level,
                    self._leg(channels[n + 1]).conj(),
                    self._leg(channels[n]),
                    level.conj(),
                ]
                converted[key] = npc.Array.from_ndarray(W, legs, labels=["p", "wR", "wL", "p*"])
            tensors.append(converted[key].copy())
        with silence():
            H = tenpy_mpo.MPO(self._sites, tensors, IdL=0, IdR=-1, mps_unit_cell_width=1)
            self.model = MPOModel(TrivialLattice(self._sites), H)
        self.model.explicit_plus_hc = False  # TeNPy reads it, and sets it only in its own models

    def refine(self, start: MPS, bond_dimension: int, avoid: Sequence[MPS] = ()) -> Solution:
        """The lowest state orthogonal to `avoid`, in the sector of `start`.

        The sweeps end when one gains next to no energy, or less than truncation loses.
        """
        # Two-site updates cannot see a bond that skips a site unless the basis is perturbed.
        options = {
            "trunc_params": {"chi_max": bond_dimension, "trunc_cut": DISCARDED_WEIGHT**0.5},
            "lanczos_params": {"N_max": 12, "P_tol": DISCARDED_WEIGHT},
            "diag_method": "lanczos",
            "combine": True,
            "max_N_sites_per_ring": len(self.charges),
            "mixer": self.chain.skips_a_block,
            "mixer_params": {"amplitude": 1e-4, "decay": 10.0, "disable_after": 2},
        }
        with silence():
            psi, others = self.to_tenpy(start), [self.to_tenpy(state) for state in avoid]
            engine = TwoSiteDMRGEngine(psi, self.model, options, orthogonal_to=others)
            engine.mixer_activate()
            energy, settled = np.inf, False
            while not settled and engine.sweeps < _MOST_SWEEPS:
                mixed = engine.mixer is not None
                discarded = float(engine.sweep())
                previous, energy = energy, engine.update_stats["E_total"][-1]
                settled = not mixed and abs(previous - energy) < SETTLED + discarded
            engine.mixer_cleanup()
            state = self.from_tenpy(psi)
            mark_read(engine.options)
        energy = matrix_element(state, self.chain.mpo, state).real
        return Solution(state, energy, discarded, bool(settled))

    def _leg(self, charges: Ints) -> Any:
        return npc.LegCharge.from_qflat(self._info, charges[:, None]).bunch()[1]

    def to_tenpy(self, state: MPS) -> Any:
        form = canonical(state)
        orders = [np.argsort(bond, kind="stable") for bond in form.state.bonds]
        legs = [self._leg(np.sort(bond)) for bond in form.state.bonds]
        tensors = [
            npc.Array.from_ndarray(
                tensor[orders[n]][:, :, orders[n + 1]],
                [legs[n], self._sites[n].leg, legs[n + 1].conj()],
                labels=["vL", "p", "vR"],
            )
            for n, tensor in enumerate(form.state.tensors)
        ]
        schmidt = [s[order] for s, order in zip([*form.schmidt, np.ones(1)], orders, strict=True)]
        return tenpy_mps.MPS(self._sites, tensors, schmidt, form="B", unit_cell_width=1)

    def from_tenpy(self, psi: Any) -> MPS:
        tensors, bonds = [], [np.zeros(1, int)]
        for n, charges in enumerate(self.charges):
            tensor = psi.get_B(n).transpose(["vL", "p", "vR"]).to_ndarray()
            largest = np.abs(tensor).reshape(-1, tensor.shape[2]).argmax(axis=0)
            tensors.append(tensor)
            bonds.append(fused(bonds[-1], charges)[largest])
        return canonical(MPS(tensors, bonds, self.charges)).state


def mark_read(options: Any) -> None:
    """Keep TeNPy from warning, whenever they are collected, of options that a run did not need."""
    options.unused.clear()
    for value in options.options.values():
        if hasattr(value, "unused"):
            mark_read(value)


@contextmanager
def silence() -> Iterator[None]:
    """Hold back TeNPy's log and warnings; convergence is judged here and told in the result."""
    logger = logging.getLogger("tenpy")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
