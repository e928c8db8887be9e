"""Landau-Lifshitz dynamics at finite temperature, for SU(N) units and for dipoles."""

from classical.dynamics.engines import GLL, LL, SelfConsistentGLL, SelfConsistentLL

__all__ = ["GLL", "LL", "SelfConsistentGLL", "SelfConsistentLL"]
