"""Videos in files: manifests, tables of sizes, and encoding."""

MAX_CHUNKS = 100_000
MAX_LAYERS = 16
