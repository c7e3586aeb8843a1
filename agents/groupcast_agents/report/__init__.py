"""Showing an evaluation's results: in the terminal, on a page, and as tables and figures."""
