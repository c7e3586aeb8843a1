"""The settings and results that the paper prints."""

# The table's policies, by the names that ours have here.
POLICIES = {
    "BB": "bb",
    "PB": "pb",
    "GroupCast as printed": "groupcast[probe=false]",
    "GroupCast": "groupcast",
    "Offline GroupCast": "groupcast-offline",
}

# Skipped % and rate in Mbit/s, in skip mode.
_COLUMNS = ("BB", "PB", "GroupCast", "Offline GroupCast")
_ROWS = {
    "unlimited": ((4.89, 5.77), (3.5, 4.0), (0.28, 6.18), (0.0, 6.35)),
    "capped": ((6.21, 4.20), (4.89, 3.90), (2.08, 4.46), (0.0, 4.80)),
    "preference": ((16.75, 2.75), (11.68, 2.00), (1.80, 3.37), (0.0, 3.35)),
}
TABLE = {name: dict(zip(_COLUMNS, row, strict=True)) for name, row in _ROWS.items()}

WINDOWS = range(1, 14, 2)
ALPHAS_S = range(2, 11, 2)
GROUP_SIZES = range(1, 6)

# The experiment on chunk length has a video of its own.
LONG_VIDEO_S = 360
LONG_VIDEO_MBPS = (1.5, 2.75, 4.8, 7.8)
RATE_BY_CHUNK_S = {1: 7.6, 2: 7.3, 3: 7.0, 4: 6.8}
