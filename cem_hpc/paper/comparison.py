"""Set published figures beside computed ones, and judge the differences."""

from __future__ import annotations

from dataclasses import dataclass

from ..case.method import PAPER, STABILIZED
from ..parallel.monitor import Monitor
from .experiments import Experiments
from .published import TABLES, Run

MISMATCH = "MISMATCH"
_RELATIVE = 0.01
_LOGGED_TO = 1e-6  # the authors logged absolute errors with six decimals, then divided them
_STRICT_ABOVE = 1e-3  # energy errors this large get no allowance for that

#: Each relative error, and the norm that it is relative to.
_NORMS = {
    "error_energy": "energy",
    "error_l2": "l2",
    "corrector_error_energy": "corrector_energy",
    "corrector_error_l2": "corrector_l2",
}

_SPLIT = (
    "Two modes split the double eigenvalue of every uniform element, so the error depends on "
    "which vector the eigensolver keeps: five choices gave energy errors from 0.48 to 0.52."
)
_OFF_TREND = (
    "In table 3 the L² error is about 0.4 times the square of the energy error at 3 layers. At 4 "
    "layers and contrasts 1e5 and 1e6 the computed values keep to that, and the published ones, "
    "whose energy errors match, do not. The cause is not known."
)
#: Entries known to differ: the largest difference allowed, and why.
EXCEPTIONS = {
    ("error_energy", Run(1, 1e4, 5, 2, 3)): (0.04, _SPLIT),
    ("error_l2", Run(1, 1e4, 5, 2, 3)): (0.007, _SPLIT),
    ("error_l2", Run(1, 1e5, 5, 3, 4)): (1e-5, _OFF_TREND),
    ("error_l2", Run(1, 1e6, 5, 3, 4)): (3e-5, _OFF_TREND),
}


@dataclass(frozen=True)
class Entry:
    table: int
    column: str
    quantity: str
    run: Run
    published: float
    computed: float
    stabilized: float | None
    verdict: str


def compare_table(number: int, experiments: Experiments, monitor: Monitor) -> list[Entry]:
    table = TABLES[number]
    of_correctors = ("corrector_energy", 1) in table.rows
    entries = []
    for (quantity, layers), row in table.rows.items():
        for (column, settings), published in zip(table.columns.items(), row, strict=True):
            run = settings._replace(layers=layers)
            if quantity.endswith("error_energy"):
                monitor.say(f"table {number}: {column}, {layers} layer(s)")
            found = (
                experiments.corrector_errors(run)
                if of_correctors
                else experiments.errors(run, PAPER)
            )
            ours = (
                experiments.errors(run, STABILIZED)[quantity]
                if quantity.startswith("error")
                else None
            )
            judged = verdict(quantity, run, published, found)
            entries.append(
                Entry(number, column, quantity, run, published, found[quantity], ours, judged)
            )
    return entries


def verdict(quantity: str, run: Run, published: float, found: dict[str, float]) -> str:
    difference = abs(found[quantity] - published)
    if difference <= (_RELATIVE * published if published else _LOGGED_TO):
        return "ok"
    if (quantity, run) in EXCEPTIONS:
        return "explained" if difference <= EXCEPTIONS[quantity, run][0] else MISMATCH
    strict = quantity.endswith("error_energy") and published > _STRICT_ABOVE
    if quantity not in _NORMS or strict:
        return MISMATCH
    if difference <= _RELATIVE * published + _LOGGED_TO / found[_NORMS[quantity]]:
        return "rounding"
    return MISMATCH
