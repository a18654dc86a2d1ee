"""What the commands print, and their JSON."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from bpsf_gpu.files.output import replacing
from bpsf_gpu.version import __version__


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", nargs="?", const="-", metavar="FILE", help="write JSON to FILE, or in place of the text"
    )


def heading() -> str:
    """A comment for the top of a circuit or a model."""
    return f"# Written by bpsf-gpu {__version__}, with no random choice.\n"


def write_json(data: Any, path: str | Path) -> None:
    with replacing(path) as stream:
        stream.write(json.dumps(data, indent=1).encode() + b"\n")


def report(args: argparse.Namespace, data: Any, text: str) -> None:
    if args.json:  # First, since the reader of the text may have left.
        write_json(data, args.json)
    show(args, text)


def show(args: argparse.Namespace, text: str) -> None:
    """Unless the JSON takes its place."""
    if args.json != "-":
        print(text, flush=True)


def warn_unconverged(unconverged: int, shots: int) -> None:
    if unconverged:
        print(f"{unconverged} of {shots} shots did not converge.", file=sys.stderr)
