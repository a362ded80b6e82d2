"""The calls that a user makes on a study."""

import contextlib
import logging
import os
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from ..algorithms.registry import create, restore
from ..core.checkpointing import state_of
from ..core.display import counted, listed
from ..core.engine import Engine
from ..core.evaluations import search_as_html
from ..core.matching import cancellable, known_ids
from ..core.optimizer import Optimizer
from ..core.progress import main_counts
from ..core.search import Search
from ..core.writing import Writing
from ..definition.problem import Problem
from ..definition.variables import Value
from ..errors import AsktellError, Questioned, list_of, whole_number
from ..observations import records
from ..observations.simulations import HANDED_OUT
from ..storage.checkpoint import storable
from ..storage.locks import locked
from . import folder, reopening
from .feeding import record_of
from .replica import Replica
from .resuming import Wanted, consequences, names_of, planned_change, shelved_in_words
from .salvage import salvage
from .telling import check_results
from .trials import Recorded, Result, Trial, trial_of

Params = Mapping[str, Value]

_log = logging.getLogger("asktell")


class Study(Search):
    """
    An optimizer that lives in a folder and speaks in names. `Study.open` creates or resumes one.

    Every change is on disk when its call returns, and reading writes nothing. Many threads and processes may share
    a study. A call that is refused raises `AsktellError` and changes nothing.

    Args:
        path: The folder of a study that exists.

    Examples:
        >>> import asktell as at
        >>> problem = at.Problem([at.Real("x", 0, 1)], [at.Minimize("cost"), at.Maximize("gain")])
        >>> study = at.Study.open("example.study", problem, budget=6, seed=1)
        >>> for trial in study.remaining():
        ...     study.tell(trial.id, {"cost": trial.params["x"] ** 2, "gain": trial.params["x"]})
        >>> len(at.Study.open("example.study").front())
        6
    """

    path: Path
    """The study's folder."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        if not folder.is_started(self.path):
            raise AsktellError(f"there is no study at {path} yet; to create one takes a problem and a budget")
        self._replica = Replica(self.path)
        self._mutex = threading.RLock()
        self._warned: set[str] = set()

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        problem: Problem | None = None,
        algorithm: str | None = None,
        budget: int | None = None,
        seed: int | None = None,
        *,
        renamed: Mapping[str, str] | None = None,
        earlier: Params | None = None,
        **options: Any,
    ) -> Self:
        """
        Create a study, or resume it. To resume, only `path` is needed.

        Args:
            path: The study's folder.
            problem: What to vary and what to aim for. On resuming, a changed one takes effect: the search goes
                on from every result that still applies, the others are kept, and a warning says what happens.
            algorithm: A key of `ALGORITHMS`; `"auto"` by default. On resuming, another one takes over.
            budget: The total number of evaluations. On resuming, a larger one extends the study, and a smaller
                one is ignored.
            seed: Makes the run repeatable. By default one is drawn. It cannot change later.
            renamed: For each variable or output of the stored study that has taken another name, that name.
            earlier: For each variable that the stored study lacks, the value that it has had so far. Another value
                at a later call corrects that.
            **options: The options of the algorithm's class, and `archive` and `archive_capacity`. They can change
                only together with the algorithm.

        Returns:
            The study, with all that earlier runs recorded.
        """
        if not options.pop("keep_history", True):
            raise AsktellError("a study always keeps its history; use an optimizer for keep_history=False")
        if problem is not None and not folder.is_started(Path(path)):
            if budget is None:
                raise AsktellError("a new study needs a budget: the total number of evaluations")
            folder.start(Path(path), create(algorithm or "auto", problem, budget, seed, **options))

        study = cls(Path(path))
        stored = study._replica.optimizer
        budget = stored.budget if budget is None else whole_number("budget", budget, 1)
        wanted = Wanted(problem, algorithm, seed, options, _by_name("renamed", renamed), _by_name("earlier", earlier))
        if planned_change(stored, study._replica.table, wanted, budget):
            study._redefine(wanted, budget)
        if budget > stored.budget:
            study.budget = budget
        return study

    def _redefine(self, wanted: Wanted, budget: int) -> None:
        with self._writing():
            replica, stored = self._replica, self._replica.optimizer
            if not (record := planned_change(stored, replica.table, wanted, budget)):
                return
            has_other_names = names_of(wanted.problem or stored.problem) != names_of(stored.problem)
            if (
                (has_other_names or record.earlier)
                and not replica.is_detached
                and (driver := folder.driver_of(self.path))
            ):
                raise AsktellError(f"the variables and outputs cannot change while {driver} is running the study")
            replica.commit(record)
            lines = consequences(stored, replica.optimizer, replica.table, record)
        self._announce(lines)

    def _announce(self, lines: list[str]) -> None:
        _log.warning("%s", "\n".join(lines))

    @classmethod
    def salvage(cls, path: str | os.PathLike[str]) -> "Study":
        """
        Rebuild a damaged journal from all that is intact. A copy of the damaged file is left beside it.

        Args:
            path: The study's folder.

        Returns:
            The study as far as it could be saved.
        """
        with locked(Path(path) / folder.JOURNAL_LOCK):
            salvage(Path(path))
        return cls(path)

    # Asking

    def remaining(self, n: int | None = None) -> Iterator[Trial]:
        """
        Every trial that is left to evaluate, for a loop that may be killed and started again.

        The trials that an earlier run left pending come first, and then new ones until the budget is used. Only
        one such loop, or one `run`, may work on a study at a time; a second is refused, because both would
        evaluate the same pending trials. Processes that work side by side use `ask`.

        Args:
            n: How many new trials to propose at a time; by default the algorithm's natural batch.

        Yields:
            A pending trial. Give it to `tell` or `fail`, or it stays pending for the next run.
        """
        if n is not None:
            whole_number("n", n, 1)
        with folder.sole_driver(self.path):
            with self._reading():
                entries = self._replica.table.entries
                left = [trial for trial in self.pending_trials if entries[trial.id].holder != HANDED_OUT]
            yield from self._while_pending(left)
            while not self.done and not folder.is_asked_to_stop(self.path):
                yield from self._while_pending(self._ask(n, None, holder=""))

    def _while_pending(self, trials: list[Trial]) -> Iterator[Trial]:
        """Another process may tell or cancel a trial while the ones before it are evaluated."""
        for trial in trials:
            if "pending" in self.lookup([trial.id]).status and not folder.is_asked_to_stop(self.path):
                yield trial

    def stop(self) -> bool:
        """
        Ask the `run` or the `remaining` loop that is working on the study, in any process, to start nothing new.

        It records the evaluations that are under way, and then ends. This call does not wait for that.

        Returns:
            Whether there was one to ask.
        """
        is_driven = folder.driver_of(self.path) is not None
        if is_driven:
            folder.ask_to_stop(self.path)
        return is_driven

    def ask(self, n: int | None = None) -> list[Trial]:
        """
        Propose new trials. No other call, in any process, is given the same ones.

        A trial stays pending until it is told, also if the process that asked it dies. `remaining` takes care of
        those in a loop of one process.

        Args:
            n: How many trials to propose; by default the algorithm's natural batch.

        Returns:
            The trials. There are fewer than `n` only when the budget or a finite space runs out.
        """
        return self._ask(n, None, holder=f"{socket.gethostname()} {os.getpid()}")

    def _ask(self, n: int | None, writing: Writing | None, holder: str) -> list[Trial]:
        # Proposing can be slow, so it happens outside the journal's lock and other processes go on telling.
        with self._mutex, locked(self.path / folder.ASK_LOCK):
            while (trials := self._proposed(n, writing, holder)) is None:
                pass
            return trials

    def _proposed(self, n: int | None, writing: Writing | None, holder: str) -> list[Trial] | None:
        """None if the problem was changed meanwhile."""
        replica = self._replica
        replica.catch_up()
        if replica.stale:
            replica.reload(propose=True, writing=writing)
        engine, start = replica.optimizer.engine, time.perf_counter()
        wanted, problem = engine.batch_size(n), engine.problem
        if not wanted or (writing and writing.problem != problem):
            return []
        if question := self._question():
            raise Questioned(question)
        try:
            drawn = engine.draw(wanted, writing)
            seconds = time.perf_counter() - start
            with self._writing() as latest:
                if latest is not engine:
                    return None
                step = engine.screened_again(drawn)
                record = record_of(problem, step, holder)
                replica.commit(record, seconds)
        except BaseException:  # the algorithm has moved on, and the journal has not
            replica.stale = True
            raise
        engine.warn_of_firsts(step)
        return [Trial(entry.id, entry.params_with_level) for entry in record.entries]

    def enqueue(self, designs: Params | Iterable[Params]) -> None:
        """
        Have designs of your own asked first. Any that were asked or told before are left out.

        Args:
            designs: A map of variable name to value, or several. They must obey the bounds and rules. One that
                names no fidelity runs at the truth.
        """
        with self._writing() as engine:
            X = engine.checked_designs(engine.problem.encode_own(designs))
            self._replica.commit(records.Enqueued(engine.problem.decode(X)))

    def cancel(self, id: int) -> None:
        """
        Call off a pending trial and get its budget back. A result that still arrives is kept.

        A `run` does not start it, and ends its simulation if that is a command.

        Args:
            id: The trial's id.
        """
        with self._writing() as engine:
            if len(cancellable(engine.ledger, known_ids(engine.ledger, [id]))):
                self._replica.commit(records.Cancelled([int(id)]))

    def retry(self, ids: Iterable[int] | None = None) -> list[int]:
        """
        Make failed trials pending again, under their ids and at no cost in budget.

        Args:
            ids: The trials to retry; by default all that failed, but for those that a screen has rejected. They may
                also be shelved ones, or pending ones that were asked elsewhere, which a run then takes up.

        Returns:
            The ids of the trials that are pending again.
        """
        with self._writing() as engine:
            record = reopening.retry_of(self._replica.table, None if ids is None else _known(engine, ids))
            if record.ids:
                self._replica.commit(record)
            return record.ids

    def rerun(self, ids: Iterable[int], *, keep_cases: bool = False) -> None:
        """
        Take finished trials' results back, and make them pending again under their ids and at no cost in budget.

        Args:
            ids: The trials to simulate again.
            keep_cases: Whether to simulate only the load cases that have no result which applies.
        """
        with self._writing() as engine:
            record = reopening.rerun_of(self._replica.table, _known(engine, ids), keep_cases)
            if record.ids:
                self._replica.commit(record)

    # After a change of the set-up

    def accept(self, *, everything: bool = False) -> int:
        """
        Say that the results from before a change of the decks or the solver still hold.

        Args:
            everything: Whether that goes for outdated results too, and for values that were read in another way and
                cannot be read again.

        Returns:
            The number of trials that this has brought back.
        """
        return self._answer(records.Answered(hold=True, everything=everything))

    def outdate(self, *, everything: bool = False) -> int:
        """
        Say that the results from before a change of the decks or the solver no longer hold.

        They stay among the `trials`, and their budget stays used. The best of their designs are asked first.

        Args:
            everything: Whether that goes for all results so far. It is for a change that asktell cannot see, such as
                one to a Python function.

        Returns:
            The number of trials that are outdated by this.
        """
        return self._answer(records.Answered(hold=False, everything=everything))

    def _answer(self, record: records.Answered) -> int:
        """Returns the number of trials whose status it has changed."""
        with self._writing():
            before = {id: entry.status for id, entry in self._replica.table.entries.items()}
            if record.everything or "questioned" in before.values():
                self._commit_outdating(record)
            return sum(entry.status != before[id] for id, entry in self._replica.table.entries.items())

    def _commit_outdating(self, record: records.Record) -> None:
        """The best of the designs that it outdates are enqueued, unless they only lack some cases."""
        replica, engine = self._replica, self._replica.optimizer.engine
        before = {id for id, entry in replica.table.entries.items() if entry.status in ("done", "questioned")}
        F, G = engine.ledger.F.copy(), engine.ledger.G.copy()
        replica.commit(record)
        ids = [id for id in before if replica.table.entries[id].status == "outdated"]
        whole = [each.entry.id for each in replica.table.verdicts(ids) if not replica.table.estimator.usable(each)]
        rows = reopening.best_rows(engine.ledger, F, G, whole)
        if len(rows):
            replica.commit(records.Enqueued(engine.problem.decode(engine.problem.joined(engine.ledger.X[rows]))))

    @property
    def left_out(self) -> list[str]:
        """Sentences on the results that are left out because something has changed, and on what you can do."""
        with self._reading():
            shelved = shelved_in_words(self._replica.table)
            return [words for words in (self._question(), shelved) if words]

    def _question(self) -> str:
        if not (count := self._replica.optimizer.progress.questioned):
            return ""
        return self._replica.table.estimator.question or (
            f"Changed: {listed(self._replica.table.contents.changes) or 'the set-up'}. So {counted(count, 'result')} "
            "from before may be wrong now, and will be left out until you answer.\n"
            "If they still hold, use 'asktell accept FILE' or study.accept().\n"
            "If not, use 'asktell outdate FILE' or study.outdate(), and the best designs are simulated again.\n"
            "Undoing the change also brings them back"
        )

    def _mention_question(self) -> None:
        self._warn_once(filter(None, [self._question()]))

    def _warn_once(self, warnings: Iterable[str]) -> None:
        for warning in sorted(set(warnings) - self._warned):
            self._warned.add(warning)
            _log.warning("%s.", warning)

    # Telling

    def withdraw(self, id: int | Iterable[int], reason: str = "withdrawn") -> None:
        """
        Take a result or a failure out of the front, the archive and the search. The journal keeps it.

        Its budget stays used, and its design is not proposed again. A different result may be told for it later.

        Args:
            id: The trial's id, or several.
            reason: Why it is withdrawn.
        """
        with self._writing() as engine:
            ids = _known(engine, id if isinstance(id, Iterable) else [id])
            entries = reopening.finished(self._replica.table, ids, "withdrawn")
            if news := [entry.id for entry in entries if entry.status != "withdrawn"]:
                self._replica.commit(records.Withdrawn(news, storable(str(reason))))

    def tell(self, id: int, outputs: Mapping[str, Any], *, replace: bool = False) -> None:
        """
        Record a trial's result. Telling the same one twice does nothing, and telling a different one is an error.

        Args:
            id: The trial's id.
            outputs: A value for every objective and constraint, by name; further entries are kept too. NaN,
                infinity or None in a needed output makes the trial a failure, and a missing one is an error.
            replace: Whether to correct an earlier result. The search then forgets that, and the journal keeps it.
        """
        self.record([Result(whole_number("id", id), outputs)], replace=replace)

    def fail(self, id: int, reason: str = "failed") -> None:
        """
        Record that a trial gave no result. It uses budget and steers the search away. A later `tell` replaces this.

        Args:
            id: The trial's id.
            reason: Why it failed.
        """
        self.record([Result(whole_number("id", id), {}, failure=str(reason))])

    def add(self, params: Params, outputs: Mapping[str, Any]) -> None:
        """
        Record outside data: a result from elsewhere, which feeds the search and uses no budget.

        Args:
            params: A value for every variable, by name.
            outputs: As for `tell`.
        """
        self.record([Result(None, outputs, params)])

    def record(self, results: Iterable[Result], *, replace: bool = False) -> Recorded:
        """
        Record several results, failures or rows of outside data at once: all of them, or none.

        Args:
            results: What to record.
            replace: Whether they correct any earlier results for the same trials or, without ids, the same designs.

        Returns:
            Which of them changed the study.
        """
        results = list_of("results", results, Result)  # outside the lock, since a generator may simulate
        with self._writing() as engine:
            telling = check_results(self._replica.table, engine.ledger, results, replace)
            if telling.runs:
                self._replica.commit(records.Observed(telling.runs))
            self._warn_once(telling.warnings)
            return telling.recorded

    # Reading

    @property
    def budget(self) -> int:
        """The total number of evaluations. It may be raised at any time, or lowered to the number asked."""
        with self._reading() as engine:
            return engine.budget

    @budget.setter
    def budget(self, total: int) -> None:
        with self._writing() as engine:
            if (budget := engine.checked_budget(total)) != engine.budget:
                self._replica.commit(records.BudgetChanged(budget))

    @property
    def trials(self) -> list[Trial]:
        """Every trial, whatever its status, in id order."""
        with self._reading():
            return self._trials(sorted(self._replica.table.entries))

    @property
    def pending_trials(self) -> list[Trial]:
        """The trials that were asked and have no result yet, in id order."""
        with self._reading():
            return self._trials(self.pending.ids.tolist())

    def _trials(self, ids: list[int]) -> list[Trial]:
        return list(map(trial_of, self._replica.table.verdicts(ids)))

    @property
    def problem(self) -> Problem:
        """The problem that is being solved."""
        with self._reading() as engine:
            return engine.problem

    def snapshot(self) -> Optimizer:
        """
        Copy the study into memory: to read several things as of one moment, or an algorithm's own state.

        Returns:
            An optimizer of the study's algorithm. What you ask or tell it does not reach the study.
        """
        with self._reading():
            return restore(state_of(self._replica.optimizer), str(self.path))

    def __repr__(self) -> str:
        with self._reading():
            return f"<Study {str(self.path)!r}: {self._replica.optimizer!r}>"

    def _repr_html_(self) -> str:
        progress = self.progress
        title = f"Study {self.path.name}, algorithm {self._replica.optimizer.name}"
        return search_as_html(title, main_counts(progress), self.front())

    def __reduce__(self) -> tuple:
        return Study, (self.path,)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[Engine]:
        with self._mutex:
            self._replica.catch_up()
            yield self._replica.optimizer.engine

    @contextlib.contextmanager
    def _writing(self) -> Iterator[Engine]:
        lock = contextlib.nullcontext() if self._replica.is_detached else locked(self.path / folder.JOURNAL_LOCK)
        with self._mutex, lock, self._reading() as engine:
            yield engine


def _known(engine: Engine, ids: Iterable[int]) -> list[int]:
    return known_ids(engine.ledger, ids).tolist()


def _by_name(what: str, given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise AsktellError(f"{what} must be a map by name, got {repr(given)[:80]}")
    return given or {}
