"""Fit an aquifer's transmissivity and storativity to a pumping test. See docs/pumping-test.md.

The readings are made up: they are Theis's drawdowns in two observation wells, with 5 mm of noise.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exp1

import cem_hpc as cem

RATE, DISTANCES, TIMES = 800.0, np.array([30.0, 90.0]), np.geomspace(2e-3, 1, 15)
theis = RATE / (4 * np.pi * 450) * exp1(DISTANCES**2 * 2e-4 / (4 * 450 * TIMES[:, None]))
observed = theis + np.random.default_rng(0).normal(0, 0.005, theis.shape)

padding = {"cells": 36, "length": 12000, "growth": 1.2}
line = [padding | {"reverse": True}, {"cells": 11, "width": 3}, padding]
grid = {"widths": [line, line], "origin": [-12016.5, -12016.5]}
pump = {"name": "pump", "type": "well", "path": [0, 0], "radius": 0.15}
load = cem.Load(boundary={"pump": {"rate": -RATE}})


def misfit(logarithms):
    transmissivity, storativity = np.exp(logarithms)
    problem = cem.Problem(transmissivity, regions=[pump], capacity=storativity, **grid)
    with cem.build(problem) as model:
        probes = [(distance, 0) for distance in DISTANCES]
        (history,) = model.evolve([load], TIMES, probes=probes, fields=False, tolerance=1e-4)
    return (-history.readings.probes - observed).ravel()


# The differences that give the slopes must be far larger than the tolerance of the histories.
fit = least_squares(misfit, np.log([100, 1e-3]), diff_step=2e-3, xtol=1e-4)
noise = np.sqrt(2 * fit.cost / (fit.fun.size - 2))
spreads = noise * np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
for name, value, spread in zip(
    ("transmissivity", "storativity"), np.exp(fit.x), spreads, strict=True
):
    print(f"{name} {value:.3g}, to within {spread:.1%}")
print(f"the readings are matched to {1000 * noise:.1f} mm")
