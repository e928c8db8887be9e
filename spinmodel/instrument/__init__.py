"""What is done around an engine: a Gaussian resolution, a powder average, and q off the grid."""
