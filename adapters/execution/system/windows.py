"""What only Windows needs: job objects, batch files, and the count of its boots."""

import ctypes
import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

if sys.platform != "win32":
    raise ImportError("this module is for Windows")

import winreg
from ctypes import wintypes

_CREATE_SUSPENDED = 0x4
_KILL_ON_JOB_CLOSE = 0x2000
_BASIC_ACCOUNTING, _EXTENDED_LIMITS = 1, 9  # kinds of information on a job object
_MAY_ASSIGN = 0x0101  # PROCESS_SET_QUOTA and PROCESS_TERMINATE
_TICKS_PER_SECOND = 10**7
_LONGEST_END = 20.0  # seconds for which processes that were ended may still hold their files
_NOTHING = "%cd:~,%"  # to cmd.exe, no characters of the variable `cd`
_LONGEST_LINE = 8191  # characters that cmd.exe takes
_BOOT_COUNTER = r"SYSTEM\CurrentControlSet\Control\Session Manager\Memory Management\PrefetchParameters"

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, with only the field that is set named singly."""

    _fields_ = (
        ("time_limits", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("process_limit", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Accounts(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION."""

    _fields_ = (
        ("user_time", ctypes.c_int64),
        ("kernel_time", ctypes.c_int64),
        ("times_of_period", ctypes.c_int64 * 2),
        ("page_faults", wintypes.DWORD),
        ("processes", wintypes.DWORD),
        ("active_processes", wintypes.DWORD),
        ("ended_processes", wintypes.DWORD),
    )


class JobObject:
    """Holds every process that a solver starts, however it starts them. They all end when its creator does."""

    def __init__(self) -> None:
        self._handle = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
        self.holds_all = True  # unless Windows has refused to put a process into it
        limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
        _kernel.SetInformationJobObject(self._handle, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits))

    def __del__(self) -> None:
        _kernel.CloseHandle(self._handle)

    def start(self, step: Sequence[str], env: Mapping[str, str], **streams: Any) -> subprocess.Popen:
        """The process is suspended until it is in the job, so none of its children can come first."""
        import psutil

        environment = {name.upper(): value for name, value in env.items()}  # so that Path replaces PATH
        command: str | Sequence[str] = step
        if step[0].lower().rstrip(". ").endswith((".bat", ".cmd")):
            command = _through_cmd(step)
        process = subprocess.Popen(command, env=environment, creationflags=_CREATE_SUSPENDED, **streams)
        handle = wintypes.HANDLE(_kernel.OpenProcess(_MAY_ASSIGN, False, process.pid))
        if not _kernel.AssignProcessToJobObject(self._handle, handle):
            self.holds_all = False
        _kernel.CloseHandle(handle)
        psutil.Process(process.pid).resume()
        return process

    def end(self) -> None:
        _kernel.TerminateJobObject(self._handle, 1)
        deadline = time.monotonic() + _LONGEST_END
        while self._accounts().active_processes and time.monotonic() < deadline:
            time.sleep(0.02)

    @property
    def cpu_seconds(self) -> float:
        accounts = self._accounts()
        return (accounts.user_time + accounts.kernel_time) / _TICKS_PER_SECOND

    def _accounts(self) -> _Accounts:
        found = _Accounts()
        _kernel.QueryInformationJobObject(
            self._handle, _BASIC_ACCOUNTING, ctypes.byref(found), ctypes.sizeof(found), None
        )
        return found


def _through_cmd(step: Sequence[str]) -> str:
    """
    The command line for a batch file, which only cmd.exe can run, and which it reads by rules of its own.

    Inside quotes, `&`, `|`, `^`, `<` and `>` are plain, and a doubled quote does not end them. Nothing escapes `%`
    there, so each is followed by a variable that gives nothing, which keeps it from pairing with the next. Rust's
    standard library does the same.
    """
    if Path.cwd().drive.startswith("\\\\"):  # cmd.exe would go to the folder of Windows instead
        raise ValueError("a batch file cannot run in a folder with a network path; map the share to a drive letter")
    words = [_quoted(os.path.normpath(step[0]))]
    words += [word if re.fullmatch(r"[\w#$*+\-./:?@\\]+", word, re.ASCII) else _quoted(word) for word in step[1:]]
    shell = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    line = f'"{shell}" /d /e:on /v:off /s /c "{" ".join(words)}"'
    if len(line) > _LONGEST_LINE:
        raise ValueError(f"a batch file cannot be given more than {_LONGEST_LINE} characters")
    return line


def _quoted(word: str) -> str:
    if re.search("[\r\n]", word):
        raise ValueError("a batch file cannot be given an argument with a line break")
    # A program to which the batch file passes it on would take a backslash before a quote for an escape.
    word = re.sub(r'(\\+)(?="|$)', r"\1\1", word)
    return '"' + word.replace('"', '""').replace("%", f"%{_NOTHING}") + '"'


def boot_count() -> str:
    """Windows raises this number at each boot."""
    try:
        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _BOOT_COUNTER) as key:
            return str(winreg.QueryValueEx(key, "BootId")[0])
    except OSError:
        return ""
