"""What `fit` needs around the least squares: its data, its predictions and its reference."""
