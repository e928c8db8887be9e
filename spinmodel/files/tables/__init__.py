"""Long tables of numbers: their text, the roles of their columns, and their grid."""
