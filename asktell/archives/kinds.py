"""Archives by name: for an optimizer, and from a checkpoint."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AsktellError, DamagedFileError, unknown
from ..storage import checkpoint
from ..storage.files import read_limited
from .base import Archive
from .bounded import AdaptiveGridArchive, ClusteringArchive, CrowdingArchive
from .epsilon import EpsilonArchive, ImplicitEpsilonArchive

KINDS: dict[str, Callable[..., Archive]] = {
    "implicit-epsilon": ImplicitEpsilonArchive,
    "implicit-adaptive-epsilon": functools.partial(ImplicitEpsilonArchive, adaptive=True),
    "epsilon": EpsilonArchive,
    "adaptive-epsilon": functools.partial(EpsilonArchive, adaptive=True),
    "adaptive-grid": AdaptiveGridArchive,
    "crowding": CrowdingArchive,
    "clustering": ClusteringArchive,
}


def archive_for(archive: str | Archive, capacity: int | None, signs: np.ndarray) -> Archive:
    """A new, empty archive for an optimizer, of a named kind or with another archive's settings."""
    settings: dict[str, Any] = {}
    if isinstance(archive, Archive):
        settings = archive.store.settings
        archive = archive.kind
    elif not isinstance(archive, str) or archive not in KINDS:
        raise unknown("archive", archive, KINDS)
    elif capacity is None and len(signs) > 2 and "epsilon" in archive:
        capacity = 500  # a grid of 100 divisions is no useful bound beyond two objectives
    if capacity is not None:
        settings = {**settings, "capacity": capacity}
    return KINDS[archive](**{**settings, "maximize": (signs < 0).tolist()})


def archive_from_plain(plain: Mapping[str, Any]) -> Archive:
    archive = KINDS[plain["kind"]](**plain["settings"])
    archive.store.restore(plain)
    return archive


def loads(data: bytes) -> Archive:
    """
    Read an archive from a checkpoint in memory.

    Args:
        data: What `dumps` returned, of an archive or of an optimizer.

    Returns:
        The archive.
    """
    return _unsealed(data, "the archive")


def load(path: str | os.PathLike[str]) -> Archive:
    """
    Read an archive from a checkpoint file.

    Args:
        path: What `save` wrote, of an archive or of an optimizer.

    Returns:
        The archive.
    """
    return _unsealed(read_limited(Path(path), checkpoint.MAX_BYTES), str(path))


def _unsealed(data: bytes, source: str) -> Archive:
    try:
        return archive_from_plain(checkpoint.unseal(data, source)["archive"])
    except AsktellError:
        raise
    except Exception as error:
        raise DamagedFileError(f"{source} does not hold a valid archive: {error!r}") from error
