"""Count the shots in a file whose observables are predicted wrongly."""

import argparse
import contextlib
import sys

from bpsf_gpu.cli.shared import output, shot_flags
from bpsf_gpu.files.output import check_outputs, replacing
from bpsf_gpu.files.shots import FORMATS
from bpsf_gpu.prediction import count_mistakes
from bpsf_gpu.simulation.statistics import rates
from bpsf_gpu.version import provenance

EXAMPLE = "--dem model.dem --in events.01 --in_format 01 --obs_in actual.01"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shot_flags.add(parser, default_format="01")
    parser.add_argument("--obs_in", metavar="FILE", help="the true observables")
    parser.add_argument("--obs_in_format", choices=FORMATS, default="01", help="as in Stim")
    parser.add_argument("--out", metavar="FILE", help="default: standard output")
    parser.add_argument("--time", action="store_true", help="report the decoding time on standard error")
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if not args.obs_in and not args.in_includes_appended_observables:
        raise ValueError("The true observables are needed: pass --obs_in or --in_includes_appended_observables.")
    if args.obs_in == "-" and args.input in (None, "-"):
        raise ValueError("--in and --obs_in cannot both be standard input.")
    outputs = [("--out", args.out or (None if args.json == "-" else "-")), ("--json", args.json)]
    check_outputs(outputs, [*shot_flags.inputs_of(args), ("--obs_in", args.obs_in)])
    decoder = shot_flags.decoder_of(args)
    observables = decoder.num_observables
    appended = observables * (args.in_includes_appended_observables or args.in_format == "dets")
    truths = shot_flags.reading(args.obs_in, args.obs_in_format, 0, observables)
    with (
        shot_flags.reading(args.input, args.in_format, decoder.num_detectors, appended) as reader,
        truths if args.obs_in else contextlib.nullcontext() as truth_reader,
    ):
        counts = count_mistakes(decoder, reader, truth_reader)

    if args.out or args.json != "-":
        with replacing(args.out) as stream:
            stream.write(f"{counts.errors} / {counts.shots}\n".encode())
    if args.json:
        output.write_json(counts.numbers | rates(counts.errors, counts.shots) | provenance(args.seed or 0), args.json)
    output.warn_unconverged(counts.unconverged, counts.shots)
    if args.time:
        print(f"Total decoding time: {counts.seconds * 1e6:.0f}us", file=sys.stderr)
        print(f"Decoding time per shot: {counts.seconds * 1e6 / max(counts.shots, 1):.3f}us", file=sys.stderr)
