"""Shortcuts for the tests and benchmarks of the classical kernels."""

import numpy as np

from classical.dynamics.system.tables import System
from classical.units import dipole_units, entangled_units
from spinmodel import Cluster


def make_system(model, cells, *, dipoles=False, periodic=True):
    """In the model's own energy unit."""
    cluster = Cluster(model, (cells, 1, 1), periodic)
    units = dipole_units(model, "renormalised") if dipoles else entangled_units(cluster)
    return System(cluster, units, scale=1.0)


def frames(integrator, replicas, steps, count=1):
    """(count, n_sites, 3, LANES), moving `replicas`."""
    return np.concatenate([chunk.copy() for chunk in integrator.trajectory(replicas, steps, count)])
