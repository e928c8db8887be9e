"""Typicality on whole states, evolved by gates: no matrix is stored, and no symmetry needed."""
