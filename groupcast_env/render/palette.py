"""The colours of every picture, chosen so that colour-blind readers can tell them apart.

The hues are Okabe and Ito's, and Paul Tol's "muted" set. Layers differ in lightness alone.
"""

LINK_COLOURS = (
    "#0072B2",  # blue
    "#E69F00",  # orange
    "#009E73",  # green
    "#CC79A7",  # pink
    "#56B4E9",  # sky
    "#332288",  # indigo
    "#F0E442",  # yellow
    "#882255",  # wine
)
POLICY_COLOURS = (*LINK_COLOURS[:5], "#D55E00", "#332288", "#999933", "#882255", "#000000")

SKIP = "#D55E00"
STALL = "#000000"
AWAY = "#DDDDDD"

INK = "#222222"  # text
MUTED = "#666666"  # lesser text, and axes
GRID = "#D0D0D0"
EMPTY = "#F2F2F2"  # a layer that nobody has asked for, or what is left of a bar
PAPER = "#FFFFFF"

_BASE_LAYER_RGB = (0xBD, 0xD7, 0xEE)
_TOP_LAYER_RGB = (0x08, 0x30, 0x6B)


def link_colour(link: int) -> str:
    """A link's colour. Beyond eight links they repeat, so give its number too."""
    return LINK_COLOURS[link % len(LINK_COLOURS)]


def policy_colour(index: int) -> str:
    """The colour of a figure's policy number `index`. Beyond ten they repeat."""
    return POLICY_COLOURS[index % len(POLICY_COLOURS)]


def layer_colour(layer: int, layers: int) -> str:
    """Light blue for the base layer, darkening to the top one; `SKIP` for layer -1."""
    if layer < 0:
        return SKIP
    share = layer / (layers - 1) if layers > 1 else 1.0
    mixed = (
        round(base + (top - base) * share)
        for base, top in zip(_BASE_LAYER_RGB, _TOP_LAYER_RGB, strict=True)
    )
    return "#{:02X}{:02X}{:02X}".format(*mixed)


def text_on(colour: str) -> str:
    """`INK` or `PAPER`, whichever reads better on a background of `colour`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return INK if 0.299 * red + 0.587 * green + 0.114 * blue > 140 else PAPER
