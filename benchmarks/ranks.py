"""What many ranks would give if each had a core, by a simulated clock. It needs Open MPI's mpicc.

python benchmarks/ranks.py                          # all cases, on 1 to 64 ranks
python benchmarks/ranks.py lens --ranks 16 --against ../older_checkout
python benchmarks/ranks.py --json figures.json      # adds to that file; --plot FILE draws it
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from launch import ENVIRONMENT, measure, print_row, print_table
from matplotlib.figure import Figure

RANKS = {"spe10": (1, 4, 16, 64), "lens": (1, 4, 16), "stabilized": (1, 16, 64), "weak": (1, 8, 64)}
TITLES = {
    "spe10": "SPE10, volumes",
    "lens": "the same, a third live",
    "stabilized": "1200², stabilized basis",
    "weak": "46³ cells for each rank",
}
TIMES = ("build", "first batch", "further batch")


def preload_clock(folder):
    library, source = Path(folder, "clock.so"), Path(__file__).with_name("clock.c")
    subprocess.run(["mpicc", "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    ENVIRONMENT.update(LD_PRELOAD=str(library), OMPI_MCA_mpi_yield_when_idle="1")


def of_checkout(checkout, case, ranks):
    own = dict(ENVIRONMENT)
    ENVIRONMENT["PYTHONPATH"] = str(checkout.resolve())
    try:
        return measure("ranks_run.py", ranks, case=case)
    finally:
        ENVIRONMENT.clear()
        ENVIRONMENT.update(own)


def draw(runs, target):
    """The work done per second, over that of one rank."""
    cases = [case for case in TITLES if case in runs]
    figure = Figure(figsize=(2.9 * len(cases), 3.1), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
        counts = sorted(map(int, runs[case]))
        axes.loglog(counts, counts, color="#999999", linestyle=":", label="ideal", base=2)
        for name, colour in (("build", "#c1571a"), ("further batch", "#1f5fa8")):
            times = [runs[case][str(n)][name] / (n if case == "weak" else 1) for n in counts]
            axes.plot(counts, [times[0] / t for t in times], "o-", color=colour, label=name)
        axes.set(title=TITLES[case], xlabel="ranks")
        axes.set_xticks(counts, counts)
        axes.set_yticks(counts, counts)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("simulated speed-up")
    figure.axes[0].legend(frameon=False)
    figure.savefig(target, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(RANKS)}")
    parser.add_argument("--ranks", type=int, nargs="*", help="in place of each case's own")
    parser.add_argument("--against", type=Path, help="another checkout, run after each of ours")
    parser.add_argument("--json", type=Path)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    stored = arguments.json
    runs = json.loads(stored.read_text()) if stored and stored.exists() else {}
    ratios = [f"{name}: its time over ours" for name in TIMES] * bool(arguments.against)
    print_table(["case", "ranks", *(f"{name} (s)" for name in TIMES), "steps", *ratios])
    with tempfile.TemporaryDirectory() as scratch:
        preload_clock(scratch)
        for case in arguments.cases or RANKS:
            for ranks in RANKS[case] if arguments.ranks is None else arguments.ranks:
                ours = measure("ranks_run.py", ranks, case=case)
                runs.setdefault(case, {})[str(ranks)] = ours
                row = [case, ranks, *(ours[name] for name in TIMES), ours["steps"]]
                if arguments.against:
                    theirs = of_checkout(arguments.against, case, ranks)
                    row += [theirs[name] / ours[name] for name in TIMES]
                print_row(*row)
                if stored:
                    stored.write_text(json.dumps(runs))
    if arguments.plot:
        draw(runs, arguments.plot)
