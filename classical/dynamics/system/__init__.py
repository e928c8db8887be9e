"""A cluster of classical units as tables, and the replicas of its state."""
