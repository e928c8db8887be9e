"""The search for the classical ground state."""
