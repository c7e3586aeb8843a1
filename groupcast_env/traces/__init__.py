"""Bandwidth: reading logs, the public data sets, and the synthetic generator."""
