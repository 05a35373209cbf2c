"""The command `sensitivities`."""

from __future__ import annotations

import warnings
from argparse import Namespace

from ..case.method import Method
from ..checks import check_tolerance
from ..errors import InputError, InputWarning
from ..offline.pipeline import build_basis
from ..online.pipeline import OnlineStage
from ..output import report, summary
from ..storage.draft import try_writing
from ..studies.sensitivity.products import write_survey
from ..studies.sensitivity.survey import TOLERANCE, Survey
from .common import begin, finish, load_case


def sensitivities(arguments: Namespace) -> None:
    team, monitor = begin(arguments)
    tolerance = TOLERANCE if arguments.tolerance is None else arguments.tolerance
    check_tolerance(tolerance)
    case = load_case(arguments, team, [arguments.output, arguments.report])
    probes = case.sensitivities["probes"]
    if not case.loads or not probes:
        raise InputError(
            "sensitivities need a [[load]] table in the case, and probes under [sensitivities] "
            "or [output]"
        )
    if case.time:
        warnings.warn(
            "[time] is not applied: these are steady sensitivities, so leave it out",
            InputWarning,
            stacklevel=1,
        )
    try_writing(arguments.output, team)
    method = Method(**case.method)
    basis = build_basis(case.problem.definition, method, case.loads, team, monitor)
    basis.case_text = case.text
    with OnlineStage(basis, monitor) as stage:
        survey = Survey(
            stage.system_for(basis.loads), basis.loads, probes, case.sensitivities.get("pairs")
        )
        survey.solve(tolerance, monitor)
    with monitor.phase("write"), monitor.announce(f"writing {arguments.output}"):
        facts = write_survey(arguments.output, survey, stage.provenance)
    size = f"{len(survey.pairs):,} data on {summary.times(survey.operator.grid.cells)} cells"
    facts = report.collect({**stage.info, **facts}, team, monitor)
    finish(arguments, team, facts, [f"wrote {arguments.output}: the sensitivities of {size}"])
