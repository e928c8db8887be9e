"""A model's terms, its clusters and its symmetries."""
