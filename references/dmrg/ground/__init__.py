"""The ground level: rough one-site runs find its sectors, and TeNPy converges them."""
