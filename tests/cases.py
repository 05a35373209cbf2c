"""Problems that several tests share."""

import numpy as np
from scipy import ndimage

import cem_hpc as cem
from plain import Plain
from support import read_u

MIXED = {
    "xmin": "dirichlet",
    "xmax": {"type": "robin", "b": lambda x, y, *z: 2 + y},
    "ymin": [{"type": "dirichlet", "where": "x < 0.4"}, {"type": "neumann"}],
    "ymax": {"type": "robin", "b": "kappa * (1 + x)"},
    "default": "neumann",
}
CROSS = "max((abs(x-0.5) < 3/8) * (abs(y-0.5) < 1/8), (abs(x-0.5) < 1/8) * (abs(y-0.5) < 3/8))"


def f(x, y, z=0.0):
    return 3 * np.sin(2 * x + y) + z


def g(x, y, z=0.0):
    return x**2 + np.exp(x * y) - z


def q(x, y, z=0.0):
    return 1 - 2 * x + y * (1 + z)


MIXED_DATA = {"xmin": g, "ymin": [g, q], "default": q}


def medium(cells, rank=0, contrast=1e3, seed=0):
    """A rough scalar, diagonal or full tensor field in which no two cells are alike."""
    rng = np.random.default_rng(seed)
    dim = len(cells)
    kappa = np.exp(rng.normal(size=cells) / 2) * np.where(rng.random(cells) < 0.15, contrast, 1)
    if rank == 0:
        return kappa
    if rank == 1:
        return kappa[..., None] * rng.uniform(0.3, 3, (*cells, dim))
    root = rng.normal(size=(*cells, dim, dim)) / 2
    return kappa[..., None, None] * (root @ root.swapaxes(-1, -2) + np.eye(dim))


def random_widths(cells, size, seed=0):
    """For each axis, widths that differ up to fivefold and fill its length."""
    lines = [np.random.default_rng([seed, a]).uniform(1, 5, n) for a, n in enumerate(cells)]
    return [length * line / line.sum() for line, length in zip(lines, size, strict=True)]


def mixed_problem(coefficient, size, **domain):
    """It has all kinds of boundary."""
    return cem.Problem(coefficient, size, MIXED, **domain)


def mixed_pair(coefficient, size, source=f, widths=None, origin=None):
    """That problem, for the package and for the plain solver."""
    start = origin or [0.0] * len(size)

    def kind(side, x):
        if side == "xmin" or (side == "ymin" and x[0] < 0.4):
            return "dirichlet"
        return "robin" if side in ("xmax", "ymax") else "neumann"

    def b(x, kappa):
        return 2 + x[1] if np.isclose(x[0], start[0] + size[0]) else kappa * (1 + x[0])

    plain = Plain(coefficient, widths or size, kind, source, g, q, b, start)
    return mixed_problem(coefficient, size, widths=widths, origin=origin), plain


def unequal_pair():
    """The same on 12 × 9 cells of random widths, away from zero."""
    widths = random_widths((12, 9), (1.2, 0.8))
    return mixed_pair(medium((12, 9), 1), (1.2, 0.8), widths=widths, origin=(-0.3, 0.25))


def paper_model(data_dir, model, contrast):
    """Model problem 1, 2 or 3 of Ye and Chung: the problem and its load."""
    image = np.load(data_dir / "paper" / ("MediumA.npy" if model == 1 else "MediumC.npy"))
    inflow = {"xmin": -1, "xmax": 1, "ymin": "x < 0.5"}
    boundary, data = {
        1: ("dirichlet", "x^2 + exp(x*y)"),
        2: ({"default": "neumann", "ymax": "dirichlet"}, inflow),
        3: ({"default": {"type": "robin", "b": "kappa"}}, {**inflow, "ymax": "-(x > 0.5)"}),
    }[model]
    problem = cem.Problem(np.where(image >= 2, contrast, 1.0), (1, 1), boundary)
    return problem, cem.Load(CROSS, data)


def spe10(data_dir, x=slice(None), y=slice(None), z=slice(None)):
    """Part of SPE10 with a pressure drop along y. One layer gives a 2D problem with kx."""
    with np.load(data_dir / "spe10" / "spe10_model2_perm.npz") as file:
        names = ["kx"] if isinstance(z, int) else ["kx", "ky", "kz"]
        values = np.stack([file[name][x, y, z] for name in names], axis=-1)
    values = values[..., 0] if isinstance(z, int) else values
    size = [n * h for n, h in zip(values.shape, (20, 10, 2), strict=False)]
    problem = cem.Problem(values, size, {"ymin": "dirichlet", "ymax": "dirichlet"})
    return problem, cem.Load(boundary={"ymin": 1.0})


def berea(data_dir, contrast, part=slice(None)):
    """The sandstone cube, with conducting pores and a drop along x."""
    import tifffile

    image = tifffile.imread(data_dir / "samples" / "berea_64cube.tif").T[part, part, part]
    boundary = {"xmin": "dirichlet", "xmax": "dirichlet"}
    problem = cem.Problem(np.where(image == 0, contrast, 1.0), (1, 1, 1), boundary)
    return problem, cem.Load(boundary={"xmin": 1.0})


def answer(case, tolerance=None, estimate=False, **method):
    """Build for the load of `case` and solve it, with the true error."""
    problem, load = case
    with cem.build(problem, loads=[load], **method) as model:
        (solution,) = model.solve_many(tolerance=tolerance, estimate=estimate, reference=True)
    solution.info = model.info
    return solution


def blobs(cells, share, seed=0):
    """A mask of smooth random pores."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=cells), 1.2)
    return noise > np.quantile(noise, 1 - share)


def checkerboard(cells, width, contrast):
    i, j = np.ogrid[:cells, :cells]
    return np.where((i // width + j // width) % 2, contrast, 1.0)


def staircase(thickness=1, seal=0.0):
    """A diagonal wall from ymin to ymax. One cell thick, its cells meet only at their corners."""
    i, j = np.ogrid[:48, :32]
    return np.where((i - j >= 8) & (i - j < 8 + thickness), seal, 1.0)


def write_case(folder, kappa, size=None, more=""):
    """A case file on `kappa`, by default with unit cells. `more` goes on from `[medium]`."""
    np.save(folder / "k.npy", kappa)
    head = f'[domain]\nsize = {list(size or kappa.shape)}\n[medium]\nfile = "k.npy"\n'
    (folder / "k.toml").write_text(head + more)
    return folder / "k.toml"


#: Unequal cells, volumes, a contact, regions, a side that follows and a rate, for runs on clusters.
FIELD = """
[domain]
origin = [-40, 0, 0]
widths = [[{ cells = 4, width = 2, growth = 1.5, reverse = true }, { cells = 20, width = 2 }],
          { cells = 16, width = 2 }, [1, 3, 0.5, 2, 2, 1, 1, 1]]
[medium]
value = "(z < 10.5 or x < 0) * 10^(2 * sin(x / 3) * cos(y / 2 + z))"
[method]
block = 4
[boundary]
xmin = "dirichlet"
zmax = { type = "neumann", follow = true }
[[contact]]
plane = { y = 20 }
resistance = 30
[[region]]
name = "river"
type = "robin"
b = 0.3
where = "abs(y - 7) < 2 and z > 8"
[[region]]
name = "pump"
type = "well"
path = [[-9, 25, 0], [3, 13, 9]]
radius = 0.05
[[load]]
boundary = { xmin = 10, zmax = 0.01, river = { ambient = 9 }, pump = { rate = -40 } }
"""
#: The same in time.
FIELD_IN_TIME = f"""{FIELD}schedule = [[0, 1], [5, 0.5]]
[capacity]
value = "0.1 + 0.01 * z"
[time]
at = [0.5, 5, 8]
"""
#: For the cases of formats 3 and 4, whose files hold Peaceman's index for the well's one cell.
STORED_REGIONS = (
    '{name = "river", type = "robin", b = 3, where = "x > 0.4 and y < 2.3"}, '
    '{name = "pump", type = "well", radius = 0.002, connections = [{cell = [5, 4]}]}'
)


def write_field_cases(folder):
    (folder / "field.toml").write_text(FIELD)
    (folder / "history.toml").write_text(FIELD_IN_TIME)


def check_field_cases(cli, folder):
    """`field.h5` and `history.h5` in `folder` must be what one process finds."""
    for name, bound in (("field", 1e-5), ("history", 2e-3)):
        cli("offline", folder / f"{name}.toml", "-o", folder / "alone.h5")
        cli("online", folder / "alone.h5", "-o", folder / "expected.h5")
        found, expected = (read_u(folder / f"{stem}.h5") for stem in (name, "expected"))
        assert np.isfinite(expected).mean() > 0.8
        np.testing.assert_allclose(found, expected, atol=bound * np.nanmax(np.abs(expected)))


#: A hot spot in one element. With its faint background it is no small source, and has no corrector.
WIDE_SPOT = "(4e-3 * (abs(x - 0.5625) < 0.03) * (abs(y - 0.5625) < 0.03) + 1e-14)"
