"""The `bpsf` command. Each module parses and prints; the work is done by library functions."""

import argparse
import re
from collections.abc import Sequence

from bpsf_gpu.cli import (
    bench,
    circuit,
    count_mistakes,
    distance,
    estimate,
    fit,
    learn,
    plot,
    predict,
    reproduce,
    selftest,
    simulate,
)
from bpsf_gpu.cli.shared.errors import run_guarded
from bpsf_gpu.version import __version__

_COMMANDS = (
    predict,
    count_mistakes,
    simulate,
    estimate,
    bench,
    distance,
    circuit,
    learn,
    reproduce,
    plot,
    fit,
    selftest,
)


class _Help(argparse.HelpFormatter):
    def _get_help_string(self, action: argparse.Action) -> str:
        text, default = action.help or "", action.default
        is_told = "default" in text or default is None or default is False or default in ([], argparse.SUPPRESS)
        return text if is_told else f"{text} (default: %(default)s)"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bpsf", description="A BP-SF decoder for quantum LDPC codes.")
    parser.add_argument("--version", action="version", version=__version__, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        # Abbreviations would break as soon as a release added a similar flag.
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            allow_abbrev=False,
            epilog=f"Example: bpsf {name} {module.EXAMPLE}",
            formatter_class=_Help,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, flags=re.findall(r"--[\w-]+", command.format_usage()))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    return run_guarded(f"bpsf {args.command}", lambda: args.run(args), args.flags)
