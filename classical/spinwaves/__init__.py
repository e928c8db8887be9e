"""Linear spin waves about the classical ground state, on the infinite lattice."""

from classical.spinwaves.engines import GLSWT, LSWT

__all__ = ["GLSWT", "LSWT"]
