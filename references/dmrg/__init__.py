"""Spectra at kT = 0 of open chains, ladders and strips, from matrix product states.

TeNPy's DMRG finds the `ground` level, and is imported only then. The `spectra` follow from states
that the probe excites, which each engine propagates in its own way.
"""

from references.dmrg.engines import CorrectionVector, TangentSpace, TimeEvolution

__all__ = ["CorrectionVector", "TangentSpace", "TimeEvolution"]
