"""Text, TOML, tables and netCDF: from bytes to plain data, and back."""
