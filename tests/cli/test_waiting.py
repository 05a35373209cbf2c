"""The summary's times and the progress lines, on a clock that only the tests move."""

import contextlib
import io
import time

import pytest

import cem_hpc as cem
from cem_hpc.cli import common, main, stages
from cem_hpc.online import iteration, pipeline, system
from cem_hpc.output import plots, table, vtk
from cem_hpc.parallel import stack
from cem_hpc.parallel.monitor import Monitor, print_above_bars
from cem_hpc.parallel.team import Team
from support import read_json


class Clock:
    def __init__(self, monkeypatch):
        self.now, self._monkeypatch = 0.0, monkeypatch
        for name in ("perf_counter", "process_time"):
            monkeypatch.setattr(time, name, lambda: self.now)

    def slow_down(self, owner, name, seconds):
        """Let each call of a function take `seconds`."""
        function = getattr(owner, name)

        def slow(*arguments, **keywords):
            self.now += seconds
            return function(*arguments, **keywords)

        self._monkeypatch.setattr(owner, name, slow)


@pytest.fixture
def clock(monkeypatch):
    stack.start()
    return Clock(monkeypatch)


@pytest.fixture
def slow_stages(clock, monkeypatch):
    monkeypatch.setattr(plots, "draw", lambda *_: None)
    clock.slow_down(common, "read_case", 2)
    clock.slow_down(stages, "read_basis", 3)
    clock.slow_down(stages, "compute_basis", 40)
    clock.slow_down(stages, "write_basis", 5)
    clock.slow_down(system.Multiscale, "__init__", 60)
    clock.slow_down(pipeline.Stage, "side_fluxes", 14)
    clock.slow_down(table, "write_csv", 0.5)
    clock.slow_down(vtk, "export", 0.3)
    clock.slow_down(plots, "draw", 9)
    clock.slow_down(main, "parse", 1)


def test_run_gives_the_whole_wait_by_stage(case, cli, slow_stages):
    printed = cli("run", case, "--csv", "t.csv")
    assert (
        "took 131.8 s: starting 1.0, reading 2.0, offline 40.0, setting up the solver 60.0, "
        "solving 14.0, writing 5.8, pictures 9.0\n"
    ) in printed
    assert "loads: done in 14.0 s" in printed
    report = read_json("results/report.json")
    assert (report["seconds"]["solve"], report["seconds"]["total"]) == (0, 74)
    assert report["offline"]["seconds"]["total"] == 47
    assert report["per_rank"]["work_seconds"] == [0]


def test_each_stage_gives_its_own_wait(case, cli, slow_stages):
    assert "took 48.0 s: starting 1.0, reading 2.0, offline 40.0, writing 5.0\n" in cli(
        "offline", case
    )
    assert (
        "took 78.0 s: starting 1.0, reading 3.0, setting up the solver 60.0, solving 14.0, "
        "reference 0.0, writing 0.0\n"
    ) in cli("online", "--reference")
    assert "took" not in cli("online", "-q")


def test_a_cycle_that_is_set_up_within_a_solve_counts_as_set_up(case, cli, clock):
    cli("offline", case)
    clock.slow_down(iteration, "modes_for_cycle", 4)
    assert "setting up the solver 4.00, solving 0.00" in cli("online")


def test_steps_of_any_size(clock, capsys):
    monitor = Monitor(Team(), verbose=True)
    with monitor.progress("sweep", 40, unit="loads") as step:
        for count, seconds in ((16, 4), (16, 8), (7, 1), (1, 20)):
            clock.now += seconds
            step(count)
    assert capsys.readouterr().err == "sweep: 32 of 40 loads after 12 s\nsweep: done in 33.0 s\n"
    assert monitor.work_seconds == 0
    with monitor.progress("patches", 1) as step:
        clock.now += 0.25
        step()
    assert monitor.work_seconds == 0.25 and capsys.readouterr().err == ""


def test_a_terminal_gets_a_bar(clock):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    with (
        contextlib.redirect_stderr(Terminal()) as terminal,
        Monitor(Team(), verbose=True).progress("sweep", 40, unit="loads") as step,
    ):
        step(16)
        step()
        print_above_bars("a warning")
    assert "\ra warning\n" in terminal.getvalue()
    assert "17/40" in terminal.getvalue() and "loads/s" in terminal.getvalue()


@pytest.mark.parametrize(
    ("verbose", "seconds", "printed"),
    [(True, 0.1, "work ...\n"), (True, 5, "work ...\nwork: done in 5.0 s\n"), (False, 5, "")],
)
def test_announce(clock, capsys, verbose, seconds, printed):
    with Monitor(Team(), verbose).announce("work"):
        clock.now += seconds
    assert capsys.readouterr().err == printed


def test_a_step_that_fails_is_not_called_done(clock, capsys):
    with pytest.raises(KeyError), Monitor(Team(), verbose=True).announce("work"):
        clock.now += 5
        raise KeyError
    assert capsys.readouterr().err == "work ...\n"


@pytest.mark.parametrize("progress", [False, True])
def test_progress_from_python(clock, capsys, tmp_path, progress):
    def source(x, y):
        clock.now += 3
        return x

    problem, asked = cem.Problem(1.0, cells=(8, 8)), {"progress": True} if progress else {}
    with cem.build(problem) as model:
        model.save(tmp_path / "b.h5")
    with cem.load(tmp_path / "b.h5", **asked) as model, cem.FineModel(problem) as fine:
        assert ("reading" in capsys.readouterr().err) == progress
        for solver in (model, fine):
            solver.solve_many([cem.Load(source)], **asked)
            assert ("loads: done in" in capsys.readouterr().err) == progress
