"""The names that the package exports."""

from sdmgbs_decomp.api.cases import Case, read_case
from sdmgbs_decomp.api.importing import import_opendss
from sdmgbs_decomp.api.model import scenario_creator
from sdmgbs_decomp.api.reading import RunFolder, read_run
from sdmgbs_decomp.api.runs import (
    Verification,
    compare,
    evaluate,
    init,
    inspect,
    report,
    solve,
    verify,
)
from sdmgbs_decomp.api.scenarios import scenarios
from sdmgbs_decomp.api.studies import frequency, frontier, validate, value
from sdmgbs_decomp.api.sweeps import sweep
from sdmgbs_decomp.case.plan import Battery, Plan
from sdmgbs_decomp.errors import InputError, NoPlanError
from sdmgbs_decomp.results.ac_check import AcCheck, Extreme
from sdmgbs_decomp.results.progress import Progress
from sdmgbs_decomp.results.result import Comparison, Imported, MethodResult, Result, Study, Sweep
from sdmgbs_decomp.results.summary import Money
from sdmgbs_decomp.verification.findings import Violation

__all__ = [
    "AcCheck",
    "Battery",
    "Case",
    "Comparison",
    "Extreme",
    "Imported",
    "InputError",
    "MethodResult",
    "Money",
    "NoPlanError",
    "Plan",
    "Progress",
    "Result",
    "RunFolder",
    "Study",
    "Sweep",
    "Verification",
    "Violation",
    "compare",
    "evaluate",
    "frequency",
    "frontier",
    "import_opendss",
    "init",
    "inspect",
    "read_case",
    "read_run",
    "report",
    "scenario_creator",
    "scenarios",
    "solve",
    "sweep",
    "validate",
    "value",
    "verify",
]
