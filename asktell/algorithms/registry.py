"""Algorithms by name, and the ways to make an optimizer from a name or a checkpoint."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..core.checkpointing import restore_state
from ..core.optimizer import Optimizer
from ..definition.plain import problem_from_plain
from ..definition.problem import Problem
from ..errors import AsktellError, DamagedFileError, unknown
from ..migration import upgraded_checkpoint, upgraded_optimizer
from ..storage import checkpoint
from ..storage.files import read_limited

ENTRY_POINTS = "asktell.algorithms"  # the group in which an installed package offers algorithms

OptimizerClass = TypeVar("OptimizerClass", bound=type[Optimizer])

ALGORITHMS: dict[str, type[Optimizer]] = {}
"""The class of each algorithm, by name. `register` adds to it."""


def register(algorithm: OptimizerClass) -> OptimizerClass:
    """
    Make an algorithm of your own known by its `name`: to `create`, to studies, and to the loading of checkpoints.

    Call it in every process that opens such a study or checkpoint. A class may be registered again after it was
    defined anew, as in a notebook, but it cannot take the name of another class.

    Args:
        algorithm: A subclass of `Optimizer` with a `name` of its own.

    Returns:
        The class, so that `register` also works as a decorator.
    """
    if not (isinstance(algorithm, type) and issubclass(algorithm, Optimizer)):
        raise AsktellError(f"register takes a subclass of asktell.Optimizer, got {algorithm!r}")
    name = getattr(algorithm, "name", None)
    if not isinstance(name, str) or not name.strip():
        raise AsktellError(f'{algorithm.__name__} needs a name: put name = "..." in the class')
    holder = ALGORITHMS.get(name, algorithm)
    if _full_name(holder) != _full_name(algorithm):
        raise AsktellError(
            f"the name {name!r} belongs to {_full_name(holder)}: give {algorithm.__name__} a name of its own"
        )
    ALGORITHMS[name] = algorithm
    return algorithm


def create(algorithm: str, problem: Problem, budget: int, seed: int | None = None, **options: Any) -> Optimizer:
    """
    Make an optimizer by the name of its algorithm.

    Args:
        algorithm: A key of `ALGORITHMS`. Use `"auto"` unless you have a reason not to.
        problem: What to vary and what to aim for.
        budget: The total number of designs to ask.
        seed: Makes the run repeatable. By default one is drawn.
        **options: The options of the algorithm's class, and those of `Optimizer`.

    Returns:
        An optimizer that has asked nothing yet.
    """
    return named(algorithm)(problem, budget, seed, **options)


def loads(data: bytes) -> Optimizer:
    """
    Resume from a checkpoint in memory.

    Args:
        data: What `Optimizer.dumps` returned.

    Returns:
        The optimizer as it was, with its pending designs.
    """
    return _loaded(data, "the checkpoint")


def load(path: str | os.PathLike[str]) -> Optimizer:
    """
    Resume from a checkpoint file. On one platform, it proposes the same bits as a run that never stopped.

    Args:
        path: A file that `Optimizer.save` wrote.

    Returns:
        The optimizer as it was, with its pending designs.
    """
    if Path(path).is_dir():
        raise AsktellError(f"{path} is a folder, not a checkpoint; Study.open() opens a study")
    return _loaded(read_limited(Path(path), checkpoint.MAX_BYTES), str(path))


def _loaded(data: bytes, source: str) -> Optimizer:
    plain = checkpoint.unseal(data, source)
    return upgraded_optimizer(restore(plain, source), plain["version"])


def restore(plain: Mapping[str, Any], source: str) -> Optimizer:
    """The optimizer whose state is `plain`. `source` names the file in an error."""
    try:
        plain = upgraded_checkpoint(plain)
        problem = problem_from_plain(plain["problem"])
        options = {"keep_history": plain["keep_history"], **plain["settings"]}
        optimizer = create(plain["algorithm"], problem, plain["budget"], plain["seed"], **options)
        restore_state(optimizer, plain)
    except AsktellError as error:
        raise AsktellError(f"{source} may come from a newer asktell, or hold your own algorithm: {error}") from None
    except Exception as error:
        raise DamagedFileError(f"{source} does not hold a valid optimizer: {error!r}") from error
    return optimizer


def named(algorithm: str) -> type[Optimizer]:
    """A registered class, or one that an installed package offers under this name."""
    if not isinstance(algorithm, str):
        raise AsktellError(
            f"algorithm must be a name, such as {getattr(algorithm, 'name', 'auto')!r}, got {algorithm!r}"
        )
    if algorithm not in ALGORITHMS:
        _register_installed(algorithm)
    if algorithm not in ALGORITHMS:
        error = unknown("algorithm", algorithm, ALGORITHMS)
        raise AsktellError(
            f"{error}. An algorithm of your own must be made known first: in Python with asktell.register, and for "
            f"the command line with an entry point in the group {ENTRY_POINTS}"
        )
    return ALGORITHMS[algorithm]


def _register_installed(name: str) -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS, name=name):
        try:
            algorithm = entry.load()
        except Exception as error:
            raise AsktellError(f"the algorithm {name!r} cannot be loaded from {entry.value}: {error!r}") from error
        if register(algorithm).name != name:
            raise AsktellError(f"{entry.value} is offered as {name!r}, but its name is {algorithm.name!r}")


def _full_name(algorithm: type) -> str:
    return f"{algorithm.__module__}.{algorithm.__qualname__}"
