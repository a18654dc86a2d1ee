"""The `bpsf` command. Each module parses and prints; the work is done by library functions."""

import argparse
import os
import sys
from collections.abc import Sequence

import bpsf_gpu
from bpsf_gpu.cli import bench, count_mistakes, plot, predict, reproduce, selftest, simulate

_COMMANDS = (predict, count_mistakes, simulate, bench, reproduce, plot, selftest)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bpsf", description="A BP-SF decoder for quantum LDPC codes.")
    parser.add_argument("--version", action="version", version=bpsf_gpu.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        # Abbreviations would break as soon as a release added a similar flag.
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    text = "".join(c if c.isprintable() else " " for c in str(error))
    text = " ".join(text.split()) or type(error).__name__
    return text if len(text) <= 600 else text[:600] + " ..."


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print(f"bpsf {args.command}: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ImportError, MemoryError, OSError, RuntimeError, TypeError, ValueError) as error:
        print(f"bpsf {args.command}: error: {_one_line(error)}", file=sys.stderr)
        return 1
    return 0
