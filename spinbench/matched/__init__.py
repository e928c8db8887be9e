"""`gll-matched`: classical line shapes, with their weights and frequencies set by exact statics."""

from spinbench.matched.engine import MatchedGLL

__all__ = ["MatchedGLL"]
