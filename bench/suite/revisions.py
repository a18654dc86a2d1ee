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


def contend(installed: Path | None, folder: Path, keywords: dict[str, Any]) -> dict[str, np.ndarray]:
    """Decodes the case in `folder`, with this checkout unless another build is given."""
    # Without `site`, an editable install's import hook cannot put the checkout first.
    flags, paths = (["-S"], [str(installed), *site.getsitepackages()]) if installed else ([], [str(_ROOT)])
    command = [sys.executable, "-P", *flags, str(Path(__file__).with_name("contender.py")), str(folder)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    subprocess.run([*command, json.dumps(keywords)], check=True, env=environment)
    with np.load(folder / "answers.npz") as answers:
        return dict(answers)
