"""What the commands print, and their JSON."""

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bpsf_gpu.files.output import replacing


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", nargs="?", const="-", metavar="FILE", help="write JSON to FILE, or in place of the text"
    )


def write_json(data: Any, path: str | Path) -> None:
    with replacing(path) as stream:
        stream.write(json.dumps(data, indent=1).encode() + b"\n")


def report(args: argparse.Namespace, data: Any, text: str) -> None:
    if args.json != "-":
        print(text, flush=True)
    if args.json:
        write_json(data, args.json)


def warn_unconverged(unconverged: int, shots: int) -> None:
    if unconverged:
        print(f"{unconverged} of {shots} shots did not converge.", file=sys.stderr)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
    """Yields a function of the share that is done, and a remark. Shows only on a terminal."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(desc=title, total=1.0, disable=None, leave=False, bar_format=layout) as bar:

        def show(share: float, remark: str = "") -> None:
            bar.n = min(share, 1.0)
            bar.set_postfix_str(remark)

        yield show
