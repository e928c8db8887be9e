"""What `spinbench check` runs: the chosen engines, their replays, and their entries."""
