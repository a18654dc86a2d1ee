"""Flags and helpers that several commands share."""

import argparse
import ast
import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bpsf_gpu import backends, codes
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.experiments.tasks import CapacityTask, CircuitTask, Task
from bpsf_gpu.files.output import replacing
from bpsf_gpu.files.shots import FORMATS, ShotReader
from bpsf_gpu.files.text import read_circuit, read_model
from bpsf_gpu.options import PRESETS, make_options


def count(text: str) -> int:
    """A positive integer, which may be written as 1e6."""
    with contextlib.suppress(ValueError):
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    raise argparse.ArgumentTypeError(f"expected a positive whole number, but got {text!r}")


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number of seconds, but got {text!r}")
    return float(text)


def _probabilities(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        values = [float(part) for part in text.split(",")]
        if all(0 <= value <= 1 for value in values):
            return values
    raise argparse.ArgumentTypeError(f"expected probabilities from 0 to 1, but got {text!r}")


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, but got {text!r}")
    try:
        return name, ast.literal_eval(value.capitalize())
    except (SyntaxError, ValueError):
        return name, value


def add_placement_flags(parser: argparse.ArgumentParser, threads: int | None = None) -> None:
    parser.add_argument("--backend", choices=backends.NAMES, default="auto")
    parser.add_argument("--threads", type=count, default=threads, help=f"CPU threads (default: {threads or 'all'})")
    parser.add_argument("--device", type=int, help="the GPU's index")
    parser.add_argument("--seed", type=int, help="seeds the decoder, and the sampling if there is any")


def add_decoder_flags(parser: argparse.ArgumentParser, threads: int | None = None) -> None:
    parser.add_argument("--preset", choices=list(PRESETS), default="balanced")
    parser.add_argument(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="overrides the preset",
    )
    add_placement_flags(parser, threads)


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", nargs="?", const="-", metavar="FILE", help="write JSON to FILE, or in place of the text"
    )


def placement_of(args: argparse.Namespace) -> dict[str, Any]:
    return {"backend": args.backend, "threads": args.threads, "device": args.device, "seed": args.seed or 0}


def options_of(args: argparse.Namespace) -> dict[str, Any]:
    make_options(args.preset, dict(args.option))
    return dict(args.option)


def add_task_flags(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--circuit", metavar="FILE", help="a noisy Stim circuit")
    source.add_argument("--code", help=f"{', '.join(codes.NAMES)}, or like bicycle:6,6,x^3+y+y^2,y^3+x+x^2")
    parser.add_argument(
        "--p",
        type=_probabilities,
        nargs="+",
        action="extend",
        help="error rates; with --circuit, only a label",
    )
    parser.add_argument("--noise", choices=("circuit", "code-capacity"), default="circuit")
    parser.add_argument("--rounds", type=count, help="with --circuit, only used for the rate a round")
    parser.add_argument("--basis", choices=("X", "Z"), type=str.upper, help="default: Z")
    parser.add_argument("--both-bases", action="store_true", help="keep the other basis's detectors too")


def tasks_of(args: argparse.Namespace) -> list[Task]:
    rates = list(dict.fromkeys(p for group in args.p or [] for p in group))
    if args.circuit:
        if args.basis or args.both_bases or args.noise != "circuit" or len(rates) > 1:
            raise ValueError("--basis, --both-bases, --noise and several --p need --code: a circuit fixes them.")
        labels = {"circuit": Path(args.circuit).name, "p": rates[0] if rates else None, "rounds": args.rounds}
        metadata = {key: value for key, value in labels.items() if value is not None}
        return [CircuitTask(read_circuit(args.circuit), metadata, args.rounds)]
    if not rates:
        raise ValueError("--code needs --p, the physical error rate.")
    if args.noise == "circuit":
        return [CircuitTask.memory(args.code, p, args.rounds, args.basis or "Z", args.both_bases) for p in rates]
    if args.rounds or args.basis or args.both_bases:
        raise ValueError("--rounds, --basis and --both-bases do not apply to code-capacity noise.")
    return [CapacityTask(args.code, p) for p in rates]


def add_shot_flags(parser: argparse.ArgumentParser, default_format: str) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--dem", metavar="FILE", help="a detector error model")
    source.add_argument("--circuit", metavar="FILE", help="a Stim circuit")
    parser.add_argument("--in", dest="input", metavar="FILE", help="detection events (default: standard input)")
    parser.add_argument("--in_format", choices=FORMATS, default=default_format, help="default: %(default)s")
    parser.add_argument("--in_includes_appended_observables", action="store_true")
    add_decoder_flags(parser)


def decoder_of(args: argparse.Namespace) -> Decoder:
    keywords = {"preset": args.preset, **placement_of(args), **options_of(args)}
    if args.dem:
        return Decoder.from_detector_error_model(read_model(args.dem), **keywords)
    return Decoder.from_stim_circuit(read_circuit(args.circuit), **keywords)


@contextlib.contextmanager
def reading(path: str | None, format: str, detectors: int, observables: int) -> Iterator[ShotReader]:
    if path is None or path == "-":
        yield ShotReader(sys.stdin.buffer, "standard input", format, detectors, observables)
    else:
        with open(path, "rb") as stream:
            yield ShotReader(stream, path, format, detectors, observables)


def warn_unconverged(unconverged: int, shots: int) -> None:
    if unconverged:
        print(f"{unconverged} of {shots} shots did not converge.", file=sys.stderr)


def check_writable(*paths: str | None) -> None:
    """Lets a long run fail before it starts rather than after."""
    for path in paths:
        if path not in (None, "-") and (Path(str(path)).is_dir() or not Path(str(path)).parent.is_dir()):
            raise ValueError(f"Cannot write {path}: it must name a file in a folder that exists.")


def write_json(data: Any, path: str | Path) -> None:
    with replacing(path) as stream:
        stream.write(json.dumps(data, indent=1).encode() + b"\n")


def report(args: argparse.Namespace, data: Any, text: str) -> None:
    if args.json != "-":
        print(text, flush=True)
    if args.json:
        write_json(data, args.json)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
    """Yields a function of the share that is done, and a remark. Shows only on a terminal."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(desc=title, total=1.0, disable=None, leave=False, bar_format=layout) as bar:

        def show(share: float, remark: str = "") -> None:
            bar.n = min(share, 1.0)
            bar.set_postfix_str(remark)

        yield show
