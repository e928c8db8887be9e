"""What a report adds for the paper: its claims, and the fit of its T_sc."""
