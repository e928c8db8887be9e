"""The excitations of the ground level, and three ways to propagate them."""
