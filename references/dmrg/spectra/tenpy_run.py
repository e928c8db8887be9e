"""A state evolved by TeNPy's own engines, which share no arithmetic with `trotter`."""

import numpy as np
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.models.model import NearestNeighborModel

from references.dmrg.chain import Chain
from references.dmrg.ground.two_site import Solver, mark_read, silence
from references.dmrg.tensors.mps import MPS, Canonical

_TDVP_STEPS = 4  # for each step of TEBD, being of second order only


class TenpyRun:
    """Steps of `dt` under the whole H: TEBD between neighbouring blocks, and otherwise TDVP."""

    def __init__(self, chain: Chain, start: Canonical, dt: float, bond_dimension: int) -> None:
        self._solver = Solver(chain, shift=False)
        self.bond_dimension, self.discarded = start.state.bond_dimension, start.discarded
        options = {"trunc_params": {"chi_max": bond_dimension}, "max_trunc_err": np.inf}
        options |= {"max_N_sites_per_ring": len(chain.blocks)}
        with silence():
            self._psi = self._solver.to_tenpy(start.state.astype(complex))
            if chain.skips_a_block:
                options |= {"dt": dt / _TDVP_STEPS, "N_steps": _TDVP_STEPS, "max_dt": np.inf}
                self._engine = TwoSiteTDVPEngine(self._psi, self._solver.model, options)
            else:
                options |= {"dt": dt, "N_steps": 1, "order": "4_opt", "max_delta_t": np.inf}
                bonds = NearestNeighborModel.from_MPOModel(self._solver.model)
                self._engine = TEBDEngine(self._psi, bonds, options)

    @property
    def state(self) -> MPS:
        return self._solver.from_tenpy(self._psi)

    def advance(self, cutoff: float) -> None:
        with silence():
            self._engine.trunc_params["trunc_cut"] = cutoff**0.5
            before = self._engine.trunc_err.eps
            self._engine.run()
            mark_read(self._engine.options)
        self.discarded = max(self.discarded, (self._engine.trunc_err.eps - before) / self._psi.L)
        self.bond_dimension = max(self.bond_dimension, *self._psi.chi)
