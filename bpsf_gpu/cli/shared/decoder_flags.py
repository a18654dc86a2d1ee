"""The flags that choose a decoder, and where it runs."""

import argparse
import secrets
from typing import Any

from bpsf_gpu import backends
from bpsf_gpu.cli.shared import values
from bpsf_gpu.options import PRESETS, make_options


def add_placement(parser: argparse.ArgumentParser, threads: int | None = None) -> None:
    parser.add_argument("--backend", choices=backends.NAMES, default="auto", help="where to decode")
    parser.add_argument(
        "--threads", type=values.count, default=threads, help=f"CPU threads (default: {threads or 'all'})"
    )
    parser.add_argument("--device", type=int, help="the GPU's index (default: the current one)")
    parser.add_argument(
        "--gpu-memory", type=values.count, metavar="BYTES", help="the most to use, like 2e9 (default: from the model)"
    )
    parser.add_argument(
        "--seed", type=int, help="seeds the decoder, and the sampling if there is any (default: fresh shots)"
    )


def add(parser: argparse.ArgumentParser, threads: int | None = None) -> None:
    parser.add_argument("--preset", choices=list(PRESETS), default="balanced", help="a set of options")
    parser.add_argument(
        "--option", type=values.option, action="append", default=[], metavar="NAME=VALUE", help="overrides the preset"
    )
    parser.add_argument(
        "--window",
        type=values.count,
        nargs="?",
        const=0,
        metavar="ROUNDS",
        help="decode a window at a time, without unrolling loops (default size: chosen from the model)",
    )
    parser.add_argument(
        "--step", type=values.count, metavar="ROUNDS", help="how many of a window's are committed (default: half)"
    )
    add_placement(parser, threads)


def draw_seed(args: argparse.Namespace) -> None:
    """A command that samples has a seed even if it was given none, so that its report can name it."""
    args.seed = secrets.randbits(32) if args.seed is None else args.seed


def placement_of(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("backend", "threads", "device", "gpu_memory")} | {
        "seed": args.seed or 0
    }


def options_of(args: argparse.Namespace) -> dict[str, Any]:
    make_options(args.preset, dict(args.option))
    return dict(args.option)


def windows_of(args: argparse.Namespace) -> dict[str, Any] | None:
    if args.window is None and args.step:
        raise ValueError("--step needs --window.")
    return None if args.window is None else {"window": args.window or None, "step": args.step}
