"""Matrix product states and operators as dense arrays, and the sweeps over them."""
