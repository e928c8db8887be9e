"""A suite's results as tables, figures and one page."""
