"""Wells that do not suit their cells, against Thiem's formula and its kin."""

import math

import numpy as np
import pytest
from scipy.special import k0

import cem_hpc as cem

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

AROUND = ("xmin", "xmax", "ymin", "ymax")
RADIUS = 0.1


def well(path, radius=RADIUS, skin=0):
    return [{"name": "w", "type": "well", "path": path, "radius": radius, "skin": skin}]


def drawn(problem, head, sides=AROUND, probes=()):
    """What the well draws at the level 0, with `head` on some sides, and `u` at the `probes`."""
    with cem.build(problem) as model:
        (entry,) = model.readings([cem.Load(0, dict.fromkeys(sides, head) | {"w": 0})], probes)
    return entry["side_fluxes"]["w"], entry["probes"]


def centred(kappa, widths, regions, **keys):
    origin = [-sum(line) / 2 for line in widths]
    return cem.Problem(kappa, widths=widths, origin=origin, regions=regions, **keys)


@pytest.mark.parametrize(
    ("width", "at", "radius", "skin", "kx"),
    [
        (10, (5, 5), 0.1, 0, 1),  # on a corner
        (10, (3, -1), 0.1, 2, 1),
        (10, (3, 4), 0.1, 0, 16),
        (2, (0, 0), 0.1, -3, 1),
        (0.5, (0.1, 0), 1.5, 0, 1),
        (0.5, (0, 0), 1.5, 2, 1),
    ],
)
def test_thiem_for_any_place_bore_and_skin(width, at, radius, skin, kx):
    problem = centred([kx, 1], [[width] * 41] * 2, well(at, radius, skin))
    q, mean = math.sqrt(kx), radius * (1 + 1 / math.sqrt(kx)) / 2
    head = f"log(hypot((x - {at[0]}) / {q}, y - {at[1]}) / {mean}) + {skin}"
    probes = np.add(at, [(0, 8 * width), (0, -8 * width)])
    rate, values = drawn(problem, head, probes=probes)
    assert rate == pytest.approx(2 * np.pi * q, rel=4e-3)
    assert values == pytest.approx([math.log(8 * width / mean) + skin] * 2, abs=0.01)


@pytest.mark.parametrize("width", [1, 2, 30])
def test_thiem_in_a_cell_unlike_its_neighbours(width):
    line = [10] * 15 + [width] + [10] * 15
    rate, _ = drawn(centred(1, [line, line], well((0, 0))), f"log(hypot(x, y) / {RADIUS})")
    assert rate == pytest.approx(2 * np.pi, rel=4e-3)


def test_a_well_in_a_closed_corner_is_a_quarter_of_one():
    sides = dict.fromkeys(("xmax", "ymax"), "dirichlet")
    problem = cem.Problem(1, (150, 150), sides, cells=(15, 15), regions=well((0, 0), skin=2))
    rate, _ = drawn(problem, f"log(hypot(x, y) / {RADIUS}) + 2", sides)
    assert rate == pytest.approx(np.pi / 2, rel=4e-3)


@pytest.mark.parametrize("kappa", ["where(x > 5, 30, 1)", "where(x > 5 and y > 5, 30, 1)"])
def test_the_flow_is_radial_to_a_well_where_materials_meet(kappa):
    problem = centred(kappa, [[10] * 31] * 2, well((5, 5)))
    rate, _ = drawn(problem, f"log(hypot(x - 5, y - 5) / {RADIUS})")
    assert rate == pytest.approx(2 * np.pi * (8.25 if "y" in kappa else 15.5), rel=4e-3)


@pytest.mark.parametrize(("width", "z"), [(10, 10), (10, 20), (10, 19.7), (10, 14), (100, 15)])
def test_a_drain_in_a_sand_between_clays(width, z):
    """Its resistance is that of the sand's two halves, and of a row of images."""
    sides, half = dict.fromkeys(("ymin", "ymax"), "dirichlet"), 5.5 * width
    problem = cem.Problem(
        "where(z > 10 and z < 20, 10, 1e-5)",
        (20, 2 * half, 30),
        sides,
        cells=(2, 11, 15),
        regions=well([(0, half, z), (20, half, z)]),
    )
    bore = np.pi * RADIUS / 10
    images = -math.log(bore * max(2 * math.sin(np.pi * (z - 10) / 10), bore)) / (2 * np.pi)
    assert 10 * 20 / drawn(problem, 1, sides)[0] == pytest.approx(half / 20 + images, abs=0.01)


@pytest.mark.parametrize(
    ("width", "layers", "screen", "kz"),
    [(10, 1, (0, 4), 0.1), (10, 3, (13, 17), 1), (10, 3, (7, 14), 1), (50, 15, (10, 20), 1)],
)
def test_a_short_screen_has_the_skin_of_hantush_s_series(width, layers, screen, kz):
    waves, (top, bottom) = np.arange(1, 50_000) * np.pi / 30, screen
    means = (np.sin(waves * bottom) - np.sin(waves * top)) / (waves * (bottom - top))
    skin = 2 * means**2 @ k0(waves * RADIUS * math.sqrt(kz))
    sides, half = dict.fromkeys(AROUND, "dirichlet"), 12.5 * width
    path = [(half, half, z) for z in screen]
    problem = cem.Problem(
        [1, 1, kz], (2 * half, 2 * half, 30), sides, cells=(25, 25, layers), regions=well(path)
    )
    rate, _ = drawn(problem, f"log(hypot(x - {half}, y - {half}) / {RADIUS}) + {skin}")
    assert rate == pytest.approx(2 * np.pi * 30, rel=0.01)


def test_a_wide_bore_needs_room():
    with pytest.raises(cem.InputError, match="negative skin, acts as one of 110, which leaves no"):
        cem.build(centred(1, [[1] * 21] * 2, well((0, 0), skin=-7)))


def test_a_well_that_cannot_be_shared_out_is_named():
    """With a cell's centre on it, probes on either side read alike."""
    kappa, probes = "where(x > 5 and x < 15 and abs(y) < 5, 1.15, 1)", [(-25, 0), (33, 0)]
    with pytest.warns(cem.InputWarning, match=r"as if it were moved by \(-4, 0\).* 4 / r"):
        cem.build(centred(kappa, [[10] * 21] * 2, well((4, 0)))).close()
    line = [10] * 10 + [8, 2] + [10] * 10
    head = f"log(hypot(x - 4, y) / {RADIUS})"
    _, values = drawn(centred(kappa, [line, [10] * 21], well((4, 0))), head, probes=probes)
    assert values[0] == pytest.approx(values[1], abs=0.07)  # a move by 4 would part them by 0.28


def test_no_tie_reaches_through_a_seal():
    seal = [{"plane": {"x": 5}, "resistance": 1e9}]
    problem = centred(1, [[10] * 21] * 2, well((3, 0)), contacts=seal)
    assert abs(drawn(problem, 1, ["xmax"])[0]) < 1e-5


def test_a_length_in_dead_cells_and_a_bore_in_a_side_are_named():
    def build(path, **keys):
        cem.build(cem.Problem("z < 6", (9, 9, 8), cells=(9, 9, 8), regions=well(path), **keys))

    with pytest.warns(cem.InputWarning, match="25% of the open length of well 'w'"):
        build([(4.5, 4.5, 0), (4.5, 4.5, 8)])
    build([(4.5, 4.5, 0), (4.5, 4.5, 6)])
    with pytest.warns(cem.InputWarning, match="lies on the Dirichlet side xmax"):
        build([(9, 4.5, 0), (9, 4.5, 6)])
    build([(9, 4.5, 0), (9, 4.5, 6)], boundary={"xmin": "dirichlet"})
