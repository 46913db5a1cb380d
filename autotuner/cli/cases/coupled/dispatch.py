"""Where `design` and `analyze` turn off for a cascade, a group or step data."""

from pathlib import Path

from autotuner.cli.cases.coupled import answers, steps
from autotuner.cli.cases.coupled.case import read_coupled_case
from autotuner.errors import InputError
from autotuner.report.page import check_destination


def _check(report: Path | None, advice: bool) -> None:
    if advice:
        raise InputError("--trade-off and --scan-advice are for a single loop. Leave them out for this case.")
    if report:
        check_destination(report)


def design(path: Path, data: object, report: Path | None, as_json: bool, advice: bool) -> None:
    _check(report, advice)
    case = read_coupled_case(path, data)
    if case.problem:
        answers.design(case, case.problem, report, as_json)
    elif case.steps:
        steps.design(case, case.steps, report, as_json)


def analyze(path: Path, data: object, report: Path | None, as_json: bool, advice: bool) -> None:
    _check(report, advice)
    case = read_coupled_case(path, data)
    if case.gains is None:
        raise InputError(f"{case.path} has no gains to judge. Add gains for each loop, or run design.")
    if case.problem:
        answers.analyze(case, case.problem, case.gains, report, as_json)
    elif case.steps:
        steps.analyze(case, case.steps, case.gains, report, as_json)
