"""Trajectories: the integrators, and the choice of their step and frames."""
