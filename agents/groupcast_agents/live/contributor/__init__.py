"""The Python contributor, which fetches for a controller within its owner's terms."""
