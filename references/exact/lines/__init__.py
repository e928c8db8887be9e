"""From eigenstates to the lines of a thermal spectrum."""
