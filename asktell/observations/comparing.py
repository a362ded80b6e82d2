"""Which simulations a new set-up would give the same inputs."""

from collections.abc import Callable

from .records import Finding, SetupNoted
from .simulations import Entry, Setup, Simulation
from .table import Table

Digest = Callable[[Entry, str], str]  # of the inputs that a trial's case would get


def compared(table: Table, setup: Setup, changes: list[str], digest: Digest) -> SetupNoted:
    """
    Without `changes`, which are the parts to ask about, all that applied before still does.

    The inputs of a result that was told are not known. It holds if all simulations do, and the cases are the same and
    are combined in the same way.
    """
    contents = table.contents
    cases = list(setup.cases) or [""]
    findings, n_same, n_changed = [], 0, 0
    for entry in table.entries.values():
        for simulation in (simulation for simulation in entry.standing if simulation.job):
            finding = _finding(entry, simulation, cases, digest, is_carried=not changes)
            if simulation.applies and finding.case in cases and not entry.misfit:
                n_same, n_changed = n_same + finding.holds, n_changed + (not finding.holds)
            if not (finding.holds and simulation.holds_for(finding.inputs) and finding.case == simulation.case):
                findings.append(finding)

    is_harmless = not changes or (n_same > 0 and not n_changed and setup.cases == contents.setup.cases)
    recombined = ["combine"] if contents.setup.cases and setup.combine != contents.setup.combine else []
    for told in (simulation for simulation in table.standing() if not simulation.job):
        if not told.holds_for(setup.inputs_of_told):
            findings.append(
                Finding(told.key, setup.inputs_of_told, told.applies and is_harmless and not recombined, "")
            )
    return SetupNoted(setup, findings, changes + recombined)


def _finding(entry: Entry, simulation: Simulation, cases: list[str], digest: Digest, is_carried: bool) -> Finding:
    """One whose case is gone may have had just the inputs of a new case, and then stands for that."""
    if simulation.case not in cases:
        taken = {other.case for other in entry.standing if other.job}
        for case in (case for case in cases if case not in taken):
            if simulation.holds_for(inputs := digest(entry, case)):
                return Finding(simulation.key, inputs, True, case)
    inputs = digest(entry, simulation.case)
    holds = simulation.holds_for(inputs) or (is_carried and simulation.applies)
    return Finding(simulation.key, inputs, holds, simulation.case)
