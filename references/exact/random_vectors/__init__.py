"""Quantum typicality: random vectors in the place of most eigenstates."""
