import gc
import importlib
import os
import shutil
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

IN_MEMORY = "/dev/shm"

# For the many processes that the tests start. Without stored bytecode, each would compile the whole package again.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Otherwise glibc gives the memory of each large array back to the system, and pays for its pages again with the next.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 * 2**20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 * 2**20))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def has_room_in_memory():
    """In a container, this folder is often small, or forbids programs."""
    return (
        sys.platform == "linux"
        and os.access(IN_MEMORY, os.W_OK)
        and shutil.disk_usage(IN_MEMORY).free > 2 * 2**30
        and not os.statvfs(IN_MEMORY).f_flag & os.ST_NOEXEC
    )


def pytest_configure(config):
    """A study syncs each step, and the tests would wait for a disk thousands of times. The rigs stay on a real one."""
    if has_room_in_memory() and "TMPDIR" not in os.environ and not any("rigs" in path for path in config.args):
        tempfile.tempdir = IN_MEMORY
    if config.getoption("numprocesses", None):  # only in the process that starts the workers
        importlib.import_module("warm").share()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a solver or a lock."""
    return os.cpu_count() + 1


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all the libraries and tests


@pytest.fixture(autouse=True)
def no_fit_fails_unnoticed(request, caplog):
    """The fallback from a failed fit would hide a bug in the model."""
    caplog.set_level("DEBUG", "asktell")
    yield
    failures = [record.exc_text for record in caplog.get_records("call") if record.message == "a fit failed"]
    assert not failures or request.node.get_closest_marker("fits_may_fail"), failures[0]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report
