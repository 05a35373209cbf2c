"""Small MODFLOW 6 models, written with FloPy. Each variant uses some options of the packages."""

import numpy as np

from cem_hpc.media.modflow.simulation import import_flopy

mf6 = import_flopy().mf6
SHAPE = (3, 4, 6)
LAYER, ROW, COLUMN = np.indices(SHAPE)
TOP = 30 + 0.5 * COLUMN[0] + 0.3 * ROW[0]
BOTTOMS = TOP - np.array([9, 11, 25])[:, None, None]
BOTTOMS += 0.6 * np.sin(2 * ROW + COLUMN + LAYER)
K = np.array([8, 0.05, 15])[:, None, None] * np.exp(np.sin(1.3 * ROW + 2.1 * COLUMN + LAYER))
DOMAIN = np.ones(SHAPE, int)
DOMAIN[:, 3, 5] = DOMAIN[0, 0, 4] = 0
RAIN = 4e-4 + 1e-4 * np.cos(ROW[0] + COLUMN[0])
RIVER = [[(0, row, 3), 27 - 0.2 * row, 40.0 + row, 24.0] for row in range(4)]
WALL = [[(2, row, 1), (2, row, 2), 0.003] for row in range(3)] + [[(0, 2, 2), (0, 1, 2), 0.01]]


def write(folder, periods=((1.0, 1, 1.0),), newton=None, **changes):
    """`changes` replace keywords of the packages, by name. A new one needs its FloPy `kind`."""
    packages = {
        "dis": {"nlay": 3, "nrow": 4, "ncol": 6, "top": TOP, "botm": BOTTOMS, "idomain": DOMAIN}
        | {"delr": [80, 100, 60, 50, 90, 120], "delc": [70, 110, 90, 60], "xorigin": 5e5},
        "npf": {"k": K, "k22": 0.7 * K, "k33": 0.1, "k33overk": True},
        "ic": {"strt": 27.0},
        "lake": {"kind": "chd", "rows": [[(0, row, 0), 25 + 0.1 * row] for row in range(4)]},
        "river": {"kind": "riv", "rows": [*RIVER, [(0, 1, 3), 28.0, 9.0, 24.0]]},
        "hills": {"kind": "ghb", "rows": [[(2, row, 5), 29.0, 25.0] for row in range(3)]},
        "pumps": {"kind": "wel", "rows": [[(2, 1, 4), -150.0], [(0, 1, 0), -9.0]]},
        "rain": {"kind": "rcha", "recharge": RAIN},
        "hfb": {"rows": WALL},
        "oc": {"head_filerecord": "m.hds", "budget_filerecord": "m.cbc"}
        | {"saverecord": [("HEAD", "LAST"), ("BUDGET", "LAST")]},
    }
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation, nper=len(periods), perioddata=list(periods))
    limits = {"outer_dvclose": 1e-10, "inner_dvclose": 1e-11, "rcloserecord": 1e-9}
    mf6.ModflowIms(simulation, outer_maximum=500, linear_acceleration="bicgstab", **limits)
    model = mf6.ModflowGwf(simulation, modelname="m", save_flows=True, newtonoptions=newton)
    for name in packages | changes:
        keys = packages.get(name, {}) | changes.get(name, {})
        if "rows" in keys:
            keys["stress_period_data"] = keys.pop("rows")
        getattr(mf6, f"ModflowGwf{keys.pop('kind', name)}")(model, pname=name, **keys)
    simulation.write_simulation(silent=True)
    return folder / "mfsim.nam"


PASSING = np.where((LAYER == 1) & (COLUMN < 3), -1, DOMAIN)
PINCHED = np.where((PASSING < 0) & (ROW < 2), BOTTOMS[0], BOTTOMS)
SEASONS = [(1.0, 1, 1.0), *[(length, 3000, 1.002) for length in (20.0, 45.0, 30.0)]]
STORAGE = {"ss": [3e-3, 1e-4, 1e-5], "iconvert": 0}
CHANGES = {
    "pumps": {"rows": {0: [[(2, 1, 4), -150.0]], 1: [[(2, 2, 2), -300.0]], 3: []}},
    "rain": {"recharge": {0: RAIN, 2: 3 * RAIN}},
    "lake": {"rows": {k: [[(0, row, 0), 25 + k * row / 9] for row in range(4)] for k in (0, 2, 3)}},
}
WATER_TABLE = {
    "river": {"rows": [*RIVER[:2], [(0, 2, 3), 29.0, 5.0, 28.5]]},
    "ditch": {"kind": "drn", "rows": [[(0, 0, 2), 25.0, 30.0], [(0, 3, 2), 29.5, 30.0]]},
    "plants": {"kind": "evta", "surface": TOP - 4 - ROW[0] / 2, "rate": 3e-4, "depth": 1.5},
}
TABLE = {"icelltype": [1, 0, 0]}
HIGH = BOTTOMS + 5 * (LAYER == 0) * (COLUMN == 5)  # where the first layer falls dry
SEGMENTS = [[(0, 1, c), TOP[1, c] - 4, 1e-3, 3.0, 0.2, 0.5, 0.6, 0.1] for c in range(1, 6)]
SCALED = {"auxiliary": ["other", "size"], "auxmultname": "size"}

#: Those that MODFLOW must have solved first, since they are not linear.
NOT_LINEAR = {
    "water table": WATER_TABLE | {"npf": TABLE},
    "dry cells": WATER_TABLE | {"npf": TABLE, "dis": {"botm": HIGH}, "ic": {"strt": 28.0}},
    "newton": WATER_TABLE | {"npf": TABLE, "dis": {"botm": HIGH}, "newton": "newton"},
    "variable cv": {"npf": TABLE | {"cvoptions": [(True, None)]}},
    "segments and a throttled well": {
        "npf": TABLE,
        "plants": {"kind": "evt", "nseg": 3, "rows": SEGMENTS},
        "pumps": {"auto_flow_reduce": 0.9, "rows": [[(0, 2, 4), -100.0]]},
    },
}
VARIANTS = NOT_LINEAR | {
    "confined": {},
    "passing cells": {"dis": {"idomain": PASSING, "botm": PINCHED}},
    "thickstrt": {"npf": {"icelltype": [-1, 0, 0], "thickstrt": True}},
    "logarithmic": {"npf": {"alternative_cell_averaging": "logarithmic"}},
    "amt-lmk": {"npf": {"alternative_cell_averaging": "amt-lmk"}},
    "amt-hmk": {"npf": {"alternative_cell_averaging": "amt-hmk"}},
    "multipliers": {
        "hfb": {"rows": [*WALL, [(2, 3, 1), (2, 3, 2), -0.2], [(0, 0, 1), (0, 1, 1), 0.0]]},
        "hills": SCALED | {"rows": [[(2, 0, 5), 29.0, 25.0, 7.0, 2.5]]},
        "rain": SCALED | {"aux": {0: [0 * RAIN, 1 + ROW[0]]}, "irch": 2 * (COLUMN[0] > 3)},
        "ponds": {"kind": "rch", "rows": [[(0, 2, 1), 1e-3], [(2, 2, 1), 2e-3]]},
    },
    "steady periods": CHANGES | {"periods": [(1.0, 1, 1.0)] * 4},
    "seasons": CHANGES
    | {"periods": SEASONS, "sto": STORAGE | {"steady_state": {0: True}, "transient": {1: True}}},
    "from a start": CHANGES
    | {
        "periods": [(5.0, 3000, 1.002), *SEASONS[1:]],
        "sto": STORAGE | {"storagecoefficient": True},
    },
}
