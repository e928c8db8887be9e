"""The symmetries of a cluster, and the matrix elements that they leave to compute."""
