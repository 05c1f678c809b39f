"""Timing a call, and running the command in a process of its own."""

import json
import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from benchmarks.studies import NAMES, write_study

T = TypeVar("T")
Rows: TypeAlias = Iterator[tuple[str, str]]
REPEATS = 3


class MissingInputError(Exception):
    """A third-party file that a section needs is not there."""


@dataclass(frozen=True)
class Inputs:
    data: Path
    scratch: Path

    def files(self, pattern: str) -> list[Path]:
        if not (found := sorted(self.data.glob(pattern))):
            raise MissingInputError(self.data / pattern)
        return found

    def studies(self, pattern: str = "*") -> list[Path]:
        """Those of the data folder, or else seeded ones of the same names."""
        if (self.data / "studies").is_dir():
            return self.files(f"studies/{pattern}.toml")
        return [write_study(name, self.scratch) for name in NAMES if fnmatch(name, pattern)]


def master_file(study: Path) -> Path:
    return study.parent / tomllib.loads(study.read_text())["network"]["case"]


def fastest(action: Callable[[], T], repeats: int = REPEATS) -> tuple[float, T]:
    """The least time of a few calls, which other work on the machine disturbs the least, and the last answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = action()
        times.append(time.perf_counter() - started)
    return min(times), answer


def command(*arguments: object, ranks: int | None = None) -> float:
    """Run admm-grid, and return its peak resident memory in MB."""
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks else []
    words = [str(word) for word in (*launcher, sys.executable, "-m", "admm_grid", *arguments)]
    # A child's peak starts from its parent's size, so a small process stands between this one and the job.
    report = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], stdout=s.DEVNULL, check=True); "
    report += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    job = subprocess.run([sys.executable, "-c", report, *words], capture_output=True, text=True, check=False)
    if job.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:{os.linesep}{job.stderr}")
    return int(job.stdout) / (1e6 if sys.platform == "darwin" else 1e3)


def solved(study: object, folder: Path, *settings: str, ranks: int | None = None) -> tuple[dict[str, Any], float]:
    """The command's result.json for a study, and its peak memory."""
    overrides = [word for setting in settings for word in ("--set", setting)]
    megabytes = command("solve", study, "--out", folder, "--no-plots", *overrides, ranks=ranks)
    return json.loads((folder / "result.json").read_text()), megabytes
