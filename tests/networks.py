"""Random networks with links along the axes, which no discretization of the package made."""

import numpy as np
import scipy.sparse as sp

from cem_hpc.grid import Grid
from cem_hpc.parallel.layout import Layout
from cem_hpc.parallel.team import Team
from cem_hpc.solvers.network.lattice import make_lattice
from cem_hpc.solvers.network.network import make_network
from cem_hpc.solvers.network.split import SplitLinks


def random_network(cells, block, contrast=1e4, dead=0.0, strong=None, ties=1e-2):
    """This rank's network, and the whole matrix. The axis `strong` conducts 1,000 times better."""
    random, shape, dim = np.random.default_rng(0), tuple(n + 1 for n in cells), len(cells)
    live = random.random(shape) >= dead
    kappa = np.exp(random.normal(size=shape)) * np.where(random.random(shape) < 0.1, contrast, 1)
    numbers, links = np.arange(live.size).reshape(shape), np.zeros((*shape, dim))
    grounds = ties * live * random.random(shape)
    whole = sp.diags(grounds.ravel())
    for axis in range(dim):
        later, earlier = ((slice(None),) * axis + (s,) for s in (slice(1, None), slice(-1)))
        weights = np.minimum(kappa[later], kappa[earlier]) * live[later] * live[earlier]
        links[..., axis][later] = weights = weights * (1e3 if axis == strong else 1)
        points = sp.eye(live.size, format="csr")
        drop = points[numbers[later].ravel()] - points[numbers[earlier].ravel()]
        whole = whole + drop.T @ sp.diags(weights.ravel()) @ drop

    layout = Layout(Grid(cells, (1.0,) * dim), block, Team())
    split = SplitLinks(lambda box: (links[box.slices], grounds[box.slices]), cells)
    lattice = make_lattice(split, layout, live[layout.nodes.slices].copy())
    return make_network(lattice, layout, np.zeros(layout.nodes.size, bool)), whole.tocsr()
