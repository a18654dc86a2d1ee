"""Builds a git revision outside the checkout, and runs the contender under it."""

import json
import os
import site
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

_ROOT = Path(__file__).parents[2]


def commit_of(revision: str) -> str:
    found = subprocess.run(["git", "-C", _ROOT, "rev-parse", "--short", f"{revision}^{{commit}}"], capture_output=True)
    if found.returncode:
        raise ValueError(f"git knows no revision {revision!r}.")
    return found.stdout.decode().strip()


def build(commit: str) -> Path:
    """Returns the folder that it is installed in, which is kept for later runs."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bpsf-gpu"
    target = cache / f"{commit}-{sys.implementation.cache_tag}"
    if not target.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            archive, built = Path(scratch, "source.tar.gz"), Path(scratch, "built")
            subprocess.run(["git", "-C", _ROOT, "archive", "--prefix=source/", "-o", archive, commit], check=True)
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(built)]
            subprocess.run([*install, archive], check=True)
            built.rename(target)
    return target


class Contender:
    """Decodes the case in `folder`, with this checkout unless another build is given."""

    def __init__(self, installed: Path | None, folder: Path, keywords: dict[str, Any]) -> None:
        # Without `site`, an editable install's import hook cannot put the checkout first.
        flags, paths = (["-S"], [str(installed), *site.getsitepackages()]) if installed else ([], [str(_ROOT)])
        self._answers = folder / ("theirs.npz" if installed else "ours.npz")
        script = [Path(__file__).with_name("contender.py"), folder, self._answers.stem, json.dumps(keywords)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        command = [sys.executable, "-P", *flags, *map(str, script)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        )
        self.seconds: list[float] = []

    def decode(self, start: int, stop: int) -> None:
        assert self._process.stdin and self._process.stdout
        print(start, stop, file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise RuntimeError("A decoder ended early.")
        self.seconds.append(float(line))

    def finish(self) -> dict[str, np.ndarray]:
        """Which shots were `wrong`, and the `weights` of those."""
        self._process.communicate()
        with np.load(self._answers) as answers:
            return dict(answers)
