"""The flags of the commands that decode a file of shots. They follow PyMatching's."""

import argparse
import contextlib
import sys
from collections.abc import Iterator

from bpsf_gpu.cli.shared import decoder_flags, values
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.files.output import Named
from bpsf_gpu.files.shots import FORMATS, ShotReader
from bpsf_gpu.files.text import read_circuit, read_model
from bpsf_gpu.windows import WindowDecoder


def add_files(parser: argparse.ArgumentParser, default_format: str) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--dem", metavar="FILE", help="a detector error model")
    source.add_argument("--circuit", metavar="FILE", help="a Stim circuit")
    parser.add_argument("--in", dest="input", metavar="FILE", help="detection events (default: standard input)")
    parser.add_argument("--in_format", choices=FORMATS, default=default_format, help="as in Stim")
    parser.add_argument("--in_includes_appended_observables", action="store_true", help="each shot ends with them")


def add(parser: argparse.ArgumentParser, default_format: str) -> None:
    add_files(parser, default_format)
    parser.add_argument(
        "--heralds",
        type=values.indices,
        metavar="3,10-19",
        help="the detectors that report erasure (default: those found)",
    )
    parser.add_argument(
        "--enable_correlations", action="store_true", help="changes nothing, since correlations are always used"
    )
    decoder_flags.add(parser)


def inputs_of(args: argparse.Namespace) -> list[Named]:
    return [("--dem", args.dem), ("--circuit", args.circuit), ("--in", args.input or "-")]


def decoder_of(args: argparse.Namespace) -> Decoder | WindowDecoder:
    windows = decoder_flags.windows_of(args)
    keywords = {"preset": args.preset, **decoder_flags.placement_of(args), **decoder_flags.options_of(args)}
    keywords |= {} if args.heralds is None else {"heralds": args.heralds}
    kind, keywords = (Decoder, keywords) if windows is None else (WindowDecoder, keywords | windows)
    if args.dem is not None:
        return kind.from_detector_error_model(read_model(args.dem), **keywords)
    return kind.from_stim_circuit(read_circuit(args.circuit), **keywords)


@contextlib.contextmanager
def reading(path: str | None, format: str, detectors: int, observables: int) -> Iterator[ShotReader]:
    if path is None or path == "-":
        if sys.stdin is None:
            raise ValueError("Standard input is closed. Name a file with --in.")
        yield ShotReader(sys.stdin.buffer, "standard input", format, detectors, observables)
    else:
        with open(path, "rb") as stream:
            yield ShotReader(stream, path, format, detectors, observables)
