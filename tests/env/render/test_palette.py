"""The palette as colour-blind readers see it."""

import itertools

import numpy as np
import pytest

from groupcast_env.render import palette

# Linear RGB as dichromats see it (Viénot, Brettel and Mollon, 1999).
VISION = {
    "typical": np.eye(3),
    "protanopia": [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
    "deuteranopia": [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def lab(colour, vision):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ (VISION[vision] @ linear) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def closest(colours, vision):
    pairs = itertools.combinations([lab(colour, vision) for colour in colours], 2)
    return min(np.linalg.norm(one - other) for one, other in pairs)


@pytest.mark.parametrize("vision", VISION)
def test_links_marks_and_layers_stay_well_apart(vision):
    # A distance of about 2 in CIELAB is just noticeable.
    links = [palette.link_colour(link) for link in range(8)]
    assert closest([*links, palette.SKIP, palette.STALL, palette.EMPTY], vision) > 15
    assert closest([palette.layer_colour(layer, 4) for layer in range(-1, 4)], vision) > 15
    assert closest([palette.policy_colour(index) for index in range(7)], vision) > 15


def test_the_measure_catches_a_red_and_a_green_that_look_alike():
    assert closest(["#D62728", "#2CA02C"], "deuteranopia") < 15
