"""The programs, scripts and modules that a command reaches, as far as its words and theirs show."""

import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from . import programs

SCRIPTS = (".py", ".sh", ".jl", ".pl", ".js", ".r", ".ps1")
CODE = (*SCRIPTS, ".m", ".bat", ".cmd", ".tcl", ".lua")
# A file with another ending, such as .txt or .csv, may well be a log to which every simulation adds.
_DECKS = (".inp", ".inc", ".k", ".key", ".bdf", ".nas", ".cir", ".sp", ".lib", ".mod", ".msh", ".geo", ".stl", ".step")
# An update of the system changes these, and no result with them.
_TOOLS = re.compile(
    r"(?:(?:python|pypy|perl)[\d.]*|py|(?:ba|da|z|k|t?c)?sh|cmd|pwsh|powershell|[gm]?awk|e?grep|sed|env|nice|nohup|"
    r"time|timeout|cat|cp|mv|rm|ln|ls|mkdir|rmdir|touch|chmod|echo|printf|test|true|false|sleep|tee|head|tail|cut|tr|"
    r"sort|uniq|wc|seq|expr|bc|date|pwd|dirname|basename|realpath|readlink|find|xargs|kill|tar|gzip|which|file|id|"
    r"hostname|uname|nproc|mktemp|ssh|srun|sbatch|qsub|bsub|xvfb-run)(?:\.exe)?",
    re.IGNORECASE,
)
_SYSTEM_FOLDERS = ("/usr/bin", "/bin")
LONGEST_SCRIPT, _LONGEST_DECK = 2**20, 2**27  # bytes that are searched
_INCLUDING = re.compile(rb"include.*\n?.*")  # the name may stand on the next line
_WORD = re.compile(r"(?:[A-Za-z]:(?=[/\\]))?(?:[\w./\\~+-]|\{\w+\})+")
_INCLUDED = re.compile(rf"(?<![\w./\\:+-])[\w./\\:+-]+(?:{'|'.join(map(re.escape, _DECKS))})\b", re.IGNORECASE)
_COMMENT = re.compile(r"(?m)(?:^|\s)#.*")
_IMPORT = re.compile(r"(?m)(?:^|;)\s*(?:from\s+([\w.]+)\s+)?import\s+([\w., ]*)")
_STRING = re.compile(r"""["']([^"'\n]+)["']""")
_STARTS_PROGRAMS = re.compile(r"\b(?:subprocess|system|popen|pexpect)\b")


def words_in(text: str) -> list[str]:
    return list(dict.fromkeys(_WORD.findall(text)))


class Dependencies:
    """
    Attributes:
        files: By name. It is None for a word that may name a program, of which none is on the PATH.
    """

    def __init__(self, here: Path, stated: Iterable[Path], environment: Mapping[str, str]) -> None:
        """The `stated` files and folders are given to each run. They are searched, and are not among the `files`."""
        self._here, self._stated, self._environment = here, list(stated), environment
        self._folders = [here, *(path for path in self._stated if path.is_dir())]
        self._folders += [here / entry for entry in environment.get("PYTHONPATH", "").split(os.pathsep) if entry]
        self._searched: set[Path] = set()
        self.files: dict[str, Path | None] = {}
        for path in self._stated:
            self._search(path)

    def follow(self, words: Iterable[str], beside: Path | None = None) -> None:
        """The words of a command, or of a script that lies in the folder `beside`."""
        folders = [beside, *self._folders] if beside else self._folders
        for word in words:
            names = dict.fromkeys([word, word.lstrip("/")])
            paths = (os.path.join(folder, name) for folder in dict.fromkeys(folders) for name in names)
            path = next(map(Path, filter(os.path.isfile, paths)), None)
            if path and (_is_code(path) or (not beside and path.suffix.lower() in _DECKS)):
                self._add(path)
            elif not path and word not in self.files and not re.search(r"[/\\]", word) and not _TOOLS.fullmatch(word):
                program = programs.found(word, self._environment, self._here)
                self.files[word] = Path(program) if program else None
                if program:
                    self._search(Path(program))

    def follow_modules(self, names: Iterable[str], folders: Sequence[Path] = (), suffix: str = ".py") -> None:
        for name in filter(None, (name.strip(".").replace(".", "/") for name in names)):
            for folder in (*folders, *self._folders):
                for path in filter(os.path.isfile, [folder / f"{name}{suffix}", folder / name / f"__init__{suffix}"]):
                    self._add(path)

    def _add(self, path: Path) -> None:
        path = Path(os.path.normpath(path))
        if not any(path.is_relative_to(stated) for stated in self._stated) and not _TOOLS.fullmatch(path.name):
            self.files[(path.relative_to(self._here) if path.is_relative_to(self._here) else path).as_posix()] = path
        self._search(path)

    def _search(self, path: Path) -> None:
        if path in self._searched or not path.is_absolute() or not os.path.isfile(path):
            return
        self._searched.add(path)
        text = "" if str(path.parent) in _SYSTEM_FOLDERS else _searched_text(path, path.stat().st_ctime_ns)
        suffix = Path(path.name.removesuffix(".j2")).suffix.lower()
        if suffix == ".py" or re.match(r"#!.*python", text):
            self.search_python(_COMMENT.sub("", text), path.resolve().parent)
        elif suffix in CODE or text.startswith("#!"):
            words = words_in(_COMMENT.sub("", text))
            in_variables = [word[word.index("/") :] for word in words if "/" in word]  # such as $HERE/mesh.sh
            self.follow([*words, *in_variables], path.parent)
            self.follow_modules(words if suffix == ".m" else (), [path.parent], suffix)
        else:  # a deck. One that is given to each run finds the files beside it there, and not here
            names = [
                name for name in _INCLUDED.findall(text) if path not in self._stated or re.match(r"[/\\]|\w:", name)
            ]
            self.follow(str(each) for name in names for each in (path.parent / name, f"./{name}"))

    def search_python(self, code: str, beside: Path) -> None:
        """A folder that it names may be one that it adds to its path."""
        strings = _STRING.findall(code)
        folders = [beside, *(beside / name for name in strings if "sys.path" in code and os.path.isdir(beside / name))]
        for package, listed in _IMPORT.findall(code):
            for name in [f"{package}.{name}" for name in words_in(listed)] or [package]:
                parts = name.split(".")
                self.follow_modules((".".join(parts[: i + 1]) for i in range(len(parts))), folders)
        words = [word for string in strings for word in words_in(string)]
        starts_programs = _STARTS_PROGRAMS.search(code)
        self.follow((word for word in words if starts_programs or word.endswith(CODE)), beside)


def _is_code(path: Path) -> bool:
    """On some file systems every file is executable, so one that has an ending goes by that."""
    return path.suffix.lower() in (*CODE, ".exe") or (not path.suffix and os.access(path, os.X_OK))


@functools.lru_cache(256)
def _searched_text(path: Path, _stamp: int) -> str:
    """Its start, and the lines after that which include another file, as those after a deck's mesh do."""
    with path.open("rb") as file:
        start = file.read(LONGEST_SCRIPT)
        rest = b"" if b"\0" in start else file.read(_LONGEST_DECK)
    lines = [rest[match.start() : match.end()] for match in _INCLUDING.finditer(rest.lower())]
    return b"\n".join([start, *lines]).decode(errors="replace")
