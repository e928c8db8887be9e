"""H and the spin operators as sparse matrices, block by block, on QuSpin's bases."""
