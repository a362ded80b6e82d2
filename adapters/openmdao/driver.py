"""The driver: what OpenMDAO calls."""

import logging
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import openmdao
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.driver import Driver, RecordingDebugging

import asktell as at
from asktell.errors import unknown

from ..statement import Statement, completed, with_stand_ins
from .constants import check_unchanged, digests_of
from .states import States
from .translation import Translation, by_element

# A driver has to use private parts of its base class. They change between versions, and so has the scale in which
# bounds are kept, which would give wrong limits without any error. The extra in pyproject.toml names the same version.
_VERSION = "3.45"
_WAYS_TO_PICK = ("weights", "target", "best", "limits")
_SUPPORTED = (
    *("optimization", "multiple_objectives", "integer_design_vars"),
    *("inequality_constraints", "equality_constraints", "two_sided_constraints"),
)

_log = logging.getLogger("asktell")


class AsktellDriver(Driver):
    """
    Any asktell algorithm as a driver of OpenMDAO 3.45, for one objective or several.

    Args:
        **options: Values for the driver's `options`. These are `budget`, `algorithm`, `algorithm_options`, `seed`,
            `study`, `equality_tolerance`, `baseline`, `rules`, `details` and `pick`, which the manual describes.

    Attributes:
        study (asktell.Study): After a run, the study with all its results.

    Examples:
        >>> from asktell.adapters.openmdao import AsktellDriver
        >>> AsktellDriver(budget=50, study="wing.study").options["algorithm"]
        'auto'
    """

    def __init__(self, **options: Any) -> None:
        if not openmdao.__version__.startswith(f"{_VERSION}."):
            way_out = f"pip install 'openmdao=={_VERSION}.*'"
            raise at.AsktellError(f"this driver needs OpenMDAO {_VERSION}, not {openmdao.__version__}: {way_out}")
        super().__init__(**options)
        for feature in _SUPPORTED:
            self.supports[feature] = True
        self.supports["distributed_design_vars"] = False
        self._first_design: dict[str, Any] | None = None
        self._failure = ""

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("budget", 200, types=int, desc="The total number of evaluations.")
        declare("algorithm", "auto", types=str, desc="A key of asktell.ALGORITHMS.")
        declare("algorithm_options", {}, types=dict, desc="The options of the algorithm's class.")
        declare("seed", None, types=int, allow_none=True, desc="Makes the run repeatable.")
        declare("study", None, types=(str, Path), allow_none=True, desc="The folder from which a run resumes.")
        declare("equality_tolerance", 1e-3, types=float, desc="By how much a scaled equality may be missed.")
        declare("baseline", False, types=(bool, dict), desc="Today's design, or True for the model's initial one.")
        declare("rules", [], types=list, desc="Conditions on the design variables that no proposal breaks.")
        declare("details", {}, types=dict, desc="Further keywords of variables and outputs, by their names.")
        declare("pick", {}, types=dict, desc="The keywords of asktell.pick, for the design that the model is left at.")

    def _get_name(self) -> str:
        return "asktell"

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        return {**super()._get_recorder_metadata(case_name), "success": int(not self._failure), "msg": self._failure}

    def run(self) -> bool:
        """
        Use the budget, and leave the model at the chosen design. `Problem.run_driver` calls this.

        Returns:
            False for success, as OpenMDAO has it, and True if no design is feasible.
        """
        self.result.reset()
        self._check_for_missing_objective()
        if self._problem().comm.size > 1:
            raise at.AsktellError("this driver runs in one process, not under MPI")
        self._translation = self._translated()
        self.study = study = self._opened()
        self._model_states = states = States(self._problem().model, study.path / "openmdao")
        constants = digests_of(self._problem(), self._designvars)
        check_unchanged(study.path / "openmdao" / "inputs.json", constants, has_results=len(study.history) > 0)

        sound, problem = states.now(), study.problem
        for trial in study.remaining(1):
            self._set_design(problem, problem.encode(trial.params))
            self._run_model()
            if self._failure:
                study.fail(trial.id, self._failure)
            else:
                states.save(trial.id)
                study.tell(trial.id, self._responses_now())
            if np.isfinite(states.now()["outputs"]).all() and not self._failure:
                sound = states.now()
            else:  # or the model's solvers would start the next design from what this one has left
                states.go_back_to(sound)
        return not self._settle()

    def _translated(self) -> Translation:
        """OpenMDAO's own record has no size for a discrete variable, and only the units that were declared."""
        values = {**self.get_design_var_values(), **self.get_objective_values(), **self.get_constraint_values()}
        sources = self._problem().model.get_io_metadata("output", metadata_keys=["units"], return_rel_names=False)

        def described(name: str, meta: Mapping[str, Any]) -> dict[str, Any]:
            units = meta["units"] or (None if meta["discrete"] else sources[meta["source"]]["units"])
            return {**meta, "size": np.size(values[name]), "units": units}

        groups = (self._designvars, self._objs, self._cons)
        variables, objectives, constraints = ({name: described(name, meta) for name, meta in g.items()} for g in groups)
        return Translation(variables, objectives, constraints, self.options["equality_tolerance"])

    def _opened(self) -> at.Study:
        options, translation = self.options, self._translation
        if self._first_design is None:  # a later run starts from the design that the last one chose
            self._first_design = by_element(translation.inputs, self.get_design_var_values(driver_scaling=False))
        baseline = self._first_design if options["baseline"] is True else options["baseline"] or None
        problem = completed(
            translation.problem, Statement(rules=options["rules"], baseline=baseline, details=options["details"])
        )
        _check_pick(problem, options["pick"])
        folder = options["study"]
        if folder is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="asktell-")
            folder = self._scratch.name
        return at.Study.open(
            folder, problem, options["algorithm"], options["budget"], options["seed"], **options["algorithm_options"]
        )

    def _set_design(self, problem: at.Problem, X: np.ndarray) -> None:
        design = with_stand_ins(problem, X)[0]
        for name, elements in self._translation.inputs.items():
            self._set_design_var(name, np.array([design[element] for element in elements]))

    def _run_model(self) -> None:
        """Any error but an `AnalysisError` is a fault of the model. It ends the run, and the design stays pending."""
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            self._failure = "the model raised an error"
            try:
                self._run_solve_nonlinear()
                self._failure = ""
            except AnalysisError as error:
                self._failure = f"AnalysisError: {error}"
                self._problem().model._clear_iprint()  # noqa: SLF001 - as OpenMDAO's own drivers do

    def _responses_now(self) -> Mapping[str, Any]:
        objectives = self.get_objective_values(driver_scaling=False)
        return by_element(self._translation.outputs, objectives | self.get_constraint_values(driver_scaling=False))

    def _settle(self) -> bool:
        """Leave the model at the pick or else at the design nearest to feasible, and say whether there is a pick."""
        study, front = self.study, self.study.front()
        chosen = at.pick(study, **self.options["pick"]) if len(front) else study.least_violating()
        if not len(front):
            _log.warning("No design is feasible, and %d of %d have failed.", study.progress.failed, len(study.history))
        if not len(chosen):
            return False
        self._model_states.keep_only([*front.ids.tolist(), *chosen.ids.tolist()])
        self._set_design(study.problem, chosen.X)
        if self._has_discrete_results() or not self._model_states.load(int(chosen.ids[0])):
            self._run_model()
            return len(front) > 0 and not self._failure
        self._failure = ""
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
        return len(front) > 0

    def _has_discrete_results(self) -> bool:
        """They may be any objects, so they are not kept."""
        outputs = self._problem().model.get_io_metadata("output", metadata_keys=["tags"])
        return any(meta["discrete"] and "openmdao:indep_var" not in meta["tags"] for meta in outputs.values())


def _check_pick(problem: at.Problem, keywords: Mapping[str, Any]) -> None:
    """Before the budget is spent."""
    names = [item.name for item in problem.objectives]
    for key, value in keywords.items():
        if key not in _WAYS_TO_PICK:
            raise at.AsktellError(f"pick: {unknown('keyword', key, _WAYS_TO_PICK)}")
        for name in [value] if key == "best" else value if isinstance(value, Mapping) else ():
            if name not in names:
                raise at.AsktellError(f"pick: {unknown('objective', name, names)}")
