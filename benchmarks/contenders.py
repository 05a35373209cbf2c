"""Measure one solver on one problem, in a process of its own. compare.py starts this."""

import json
import math
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from problems import PROBLEMS

import cem_hpc as cem
from cem_hpc.case.loads import resolve_loads
from cem_hpc.case.method import Method
from cem_hpc.fem.assembled import FineNumbering
from cem_hpc.fem.load_vectors import assemble_loads
from cem_hpc.fem.operator import FineOperator
from cem_hpc.fem.sampling import sample
from cem_hpc.offline.pipeline import build_basis
from cem_hpc.parallel.layout import Layout
from cem_hpc.parallel.linear import BOOMERAMG, LinearSolver, use_cholesky
from cem_hpc.parallel.monitor import Monitor, peak_rss_mb
from cem_hpc.parallel.stack import PETSc, h5py
from cem_hpc.parallel.team import Team
from cem_hpc.storage.basis_file import write_basis

CHECKED = 2  # loads whose true error is measured


def timed(function, budget=3.0):
    """The median time of as many calls as fit in `budget` seconds (at most 7), and a result."""
    times = []
    while len(times) < 7 and sum(times) < budget:
        team.comm.Barrier()
        start = time.perf_counter()
        result = function()
        times.append(float(team.max(time.perf_counter() - start)))
    return statistics.median(times), result


def memory():
    """The ranks' peak, beyond their size before they had a problem."""
    return float(team.sum(peak_rss_mb() - idle))


def error_of(operator, fields, first=0):
    """The largest true relative energy error of the fields of consecutive loads."""
    if not (folder / "exact.h5").exists():  # a study of time and memory alone
        return None
    with h5py.File(folder / "exact.h5", "r") as file:
        exact = file["u"][(slice(first, first + len(fields)), *operator.layout.nodes.slices)]
    exact = exact.reshape(len(exact), -1)
    errors = np.reshape(fields, exact.shape) - exact
    return float(np.max(operator.energy_norms(errors) / operator.energy_norms(exact)))


def exact():
    if len(case.problem.cells) == 3:  # a factor would take far longer
        PETSc.Options()["fine_pc_type"] = "hypre"
    with cem.FineModel(case.problem) as model:
        model.solve_many(case.loads[:CHECKED]).save(folder / "exact.h5")
    return {}


def offline():
    boundary = [cem.Load(boundary=case.loads[0].boundary)]
    del case.loads[:]
    (folder / "basis.h5").unlink(missing_ok=True)  # so that deleting it is not timed
    monitor = Monitor(team)
    basis = build_basis(case.problem.definition, Method(**case.method), boundary, team, monitor)
    with monitor.phase("write"):
        write_basis(folder / "basis.h5", basis)
    size = (folder / "basis.h5").stat().st_size / 2**20
    return {"seconds": monitor.seconds(), "memory": memory(), "file": size, **basis.summary()}


def online():
    opening, model = timed(lambda: cem.load(folder / "basis.h5"), budget=1e-9)
    runs = []

    def solve(loads, **options):
        solutions = model.solve_many(loads, tolerance=case.tolerance, **options)
        runs.append(solutions.seconds)
        return max(s.iterations for s in solutions), [s.u.copy() for s in solutions[:CHECKED]]

    def per_load(loads, phase, budget=3.0, **options):
        runs.clear()
        found = timed(lambda: solve(loads, **options), budget=budget)[1]
        seconds = statistics.median(run[phase] for run in runs) / len(loads)
        return seconds, found, runs[0].get("preconditioner", 0.0)

    batch, (iterations, fields), preparing = per_load(case.loads, "solve", 8.0, estimate=False)
    found = {
        "setup": opening + preparing,
        "batch": batch,
        "iterations": iterations,
        "memory": memory(),
        "error": error_of(model._stage.operator, fields),
        "single": per_load(case.loads[:1], "solve", estimate=False)[0],
    }
    return found | {
        "estimate": per_load(case.loads, "estimate")[0],
        "cells": math.prod(model.cells),
    }


def coarse_steps():
    with cem.load(folder / "basis.h5", coarse="iterative") as model:
        model.solve_many(case.loads, estimate=False)
    return model.info


class FineSystem:
    """The rivals get their matrix and right-hand sides free of charge."""

    def __init__(self, loads):
        grid = case.problem.definition.grid
        layout = Layout(grid, (1,) * grid.dim, team)
        self.operator = operator = FineOperator(sample(case.problem.definition, layout), layout)
        self.numbering = FineNumbering(operator)
        self.matrix = self.numbering.matrix(pinned=True)
        batch = assemble_loads(resolve_loads(loads, grid, operator.part_counts), operator)
        lifts = np.array([data.lift() for data in batch.boundary])
        self.rows = self.numbering.to_rows(operator.residual(batch.vectors, lifts))
        self.known = lifts[:CHECKED] + batch.boundary[0].offset

    def error(self, rows, first=0):
        fields = self.numbering.to_fields(rows) + self.known[first : first + len(rows)]
        return error_of(self.operator, fields, first)

    def set_up(self, configure):
        solver = LinearSolver(self.matrix, "rival_", configure)
        return timed(lambda: solver.set_up("the rival"), budget=1e-9)[0], solver


def cholesky():
    system = FineSystem(case.loads)
    setup, solver = system.set_up(use_cholesky)
    batch, rows = timed(lambda: solver.solve(system.rows, "the rival"))
    right, left = system.matrix.createVecs()
    right.array[:] = system.rows[0]
    return {
        "setup": setup,
        "batch": batch / len(rows),
        "single": timed(lambda: solver.ksp.solve(right, left))[0],
        "memory": memory(),
        "error": system.error(rows[:CHECKED]),
        "package": solver.ksp.getPC().getFactorSolverType(),
    }


def amg():
    system = FineSystem(case.loads[:CHECKED])
    for key, value in (BOOMERAMG[len(case.problem.cells)] | case.amg).items():
        PETSc.Options()[f"rival_pc_hypre_boomeramg_{key}"] = value

    def configure(ksp):
        ksp.setType("cg")
        ksp.getPC().setType("hypre")

    setup, solver = system.set_up(configure)

    # An oracle finds the first iterate that is good enough; the timed run then stops there.
    goal = case.tolerance or json.loads((folder / "online.json").read_text())["error"]
    ksp, (right, left) = solver.ksp, system.matrix.createVecs()
    matched = []
    for k, load in enumerate(system.rows):
        right.array[:] = load

        def good_enough(ksp, step, norm, k=k):
            return int(system.error(left.array_r[None].copy(), k) <= goal) * 2

        ksp.setTolerances(max_it=2000)
        ksp.setConvergenceTest(good_enough)
        ksp.solve(right, left)
        ksp.setTolerances(max_it=ksp.getIterationNumber())
        ksp.setConvergenceTest(lambda *_: 0)
        seconds = timed(lambda: ksp.solve(right, left))[0]
        matched.append(
            (seconds, system.error(left.array_r[None].copy(), k), ksp.getIterationNumber())
        )
    means = np.mean(matched, axis=0).tolist()
    found = dict(zip(("batch", "error", "iterations"), means, strict=True))
    return found | {"setup": setup, "memory": memory()}


if __name__ == "__main__":
    problem, name, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
    team = Team()
    h5py.get_config()
    idle, case = peak_rss_mb(), PROBLEMS[problem]()
    contenders = (exact, offline, online, coarse_steps, cholesky, amg)
    result = {contender.__name__: contender for contender in contenders}[name]()
    if team.rank == 0:
        (folder / f"{name}.json").write_text(json.dumps(result))
