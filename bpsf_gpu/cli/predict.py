"""Predict the observables of each shot in a file."""

import argparse
import contextlib

from bpsf_gpu.cli.shared import output, shot_flags
from bpsf_gpu.files.output import check_outputs, replacing
from bpsf_gpu.files.shots import FORMATS, encode_predictions
from bpsf_gpu.prediction import predict

EXAMPLE = "--dem model.dem --in events.b8 --out predictions.01"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shot_flags.add(parser, default_format="b8")
    parser.add_argument("--out", metavar="FILE", help="default: standard output")
    parser.add_argument("--out_format", choices=FORMATS, default="01", help="as in Stim")
    parser.add_argument("--gaps_out", metavar="FILE", help="write each shot's gap here, one a line")


def run(args: argparse.Namespace) -> None:
    wants_gaps = args.gaps_out is not None
    if args.gaps_out == (args.out or "-") == "-":
        raise ValueError("--out and --gaps_out cannot both be standard output.")
    check_outputs([("--out", args.out or "-"), ("--gaps_out", args.gaps_out)], shot_flags.inputs_of(args))
    decoder = shot_flags.decoder_of(args)
    appended = decoder.num_observables * (args.in_includes_appended_observables or args.in_format == "dets")
    shots = unconverged = 0
    with (
        shot_flags.reading(args.input, args.in_format, decoder.num_detectors, appended) as reader,
        replacing(args.out) as predictions,
        replacing(args.gaps_out) if wants_gaps else contextlib.nullcontext() as gaps,
    ):
        for batch in predict(decoder, reader, wants_gaps):
            predictions.write(encode_predictions(batch.predictions, args.out_format))
            if gaps and batch.gaps is not None:
                gaps.write("".join(f"{gap!r}\n" for gap in batch.gaps.tolist()).encode())
            shots, unconverged = shots + len(batch.converged), unconverged + int((~batch.converged).sum())
    output.warn_unconverged(unconverged, shots)
