"""Write a MODFLOW 6 model of a valley, with FloPy. See docs/capture.md.

    python examples/valley.py FOLDER

A river winds over an upper aquifer, which a clay parts from a lower one. The clay has a gap, where
an old channel cut through it. Lengths are in metres and times in days.
"""

import sys

import flopy
import numpy as np
from scipy.ndimage import gaussian_filter

WIDTH, LENGTH = 6000.0, 9000.0


def valley(folder, rows=60, columns=90, split=(1, 1, 1), months=0):
    """`split` parts each of the three units into layers. `months` follow the steady period."""
    random, unit = np.random.default_rng(0), np.repeat([0, 1, 2], split)
    y, x = np.meshgrid(np.linspace(1, 0, rows), np.linspace(0, 1, columns), indexing="ij")
    top = 60 + 8 * x + 40 * (y - 0.5) ** 2
    units = np.array([22 + 5 * np.sin(5 * x), 4 + 4 * y, 35 + 15 * x * y])
    thickness = (units / np.reshape(split, (3, 1, 1)))[unit]
    noise = gaussian_filter(random.normal(size=thickness.shape), (0.5, rows / 40, rows / 40))
    k = np.array([12, 2e-3, 25])[unit, None, None] * np.exp(0.8 * noise / noise.std())
    k[unit == 1] *= np.where(np.hypot(x - 0.62, (y - 0.62) / 1.5) < 0.06, 2000, 1)

    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(1.0, 1, 1.0)] + [(30.0, 3, 1.0)] * months
    flopy.mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods, time_units="days")
    limits = {"outer_dvclose": 1e-4, "inner_dvclose": 1e-5, "rcloserecord": 0.1}
    flopy.mf6.ModflowIms(simulation, inner_maximum=1000, relaxation_factor=0.97, **limits)
    model, dx, dy = flopy.mf6.ModflowGwf(simulation, "valley"), LENGTH / columns, WIDTH / rows
    shape = {"nlay": len(unit), "nrow": rows, "ncol": columns, "delr": dx, "delc": dy}
    flopy.mf6.ModflowGwfdis(model, top=top, botm=top - thickness.cumsum(axis=0), **shape)
    flopy.mf6.ModflowGwfnpf(model, k=k, k33=0.1, k33overk=True)
    flopy.mf6.ModflowGwfic(model, strt=60.0)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="valley.hds", saverecord=[("HEAD", "LAST")])
    if months:
        storage = np.array([4e-3, 1e-4, 1e-5])[unit].tolist()
        flopy.mf6.ModflowGwfsto(model, ss=storage, steady_state={0: True}, transient={1: True})

    seasons = np.sin(2 * np.pi * np.arange(len(periods)) / 12)
    shore = [((layer, row, 0), 58.0) for layer in np.flatnonzero(unit != 1) for row in range(rows)]
    flopy.mf6.ModflowGwfchd(model, stress_period_data=shore, pname="lake")
    course = np.rint(rows * (0.5 + 0.14 * np.sin(9 * x[0]))).astype(int).tolist()
    reaches = [(r, c, 58 + 7 * x[0, c]) for c, r in enumerate(course) if c]
    stages = {
        period: [((0, r, c), stage + 0.4 * wet, 4 * dx, stage - 4) for r, c, stage in reaches]
        for period, wet in enumerate(seasons)
    }
    flopy.mf6.ModflowGwfriv(model, stress_period_data=stages, pname="river")
    rain = {period: 2e-4 * (1 + 0.8 * wet) for period, wet in enumerate(seasons)}
    flopy.mf6.ModflowGwfrcha(model, recharge=rain, pname="rain")
    cells = [(len(unit) - 1, *map(int, at * (rows, columns))) for at in random.random((12, 2))]
    rates = {p: [(cell, -random.uniform(100, 600)) for cell in cells] for p in range(len(periods))}
    flopy.mf6.ModflowGwfwel(model, stress_period_data=rates, pname="wells")
    return simulation


if __name__ == "__main__":
    valley(sys.argv[1]).write_simulation(silent=True)
