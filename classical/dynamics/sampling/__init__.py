"""Thermal states: the samplers, and the tests that they have mixed."""
