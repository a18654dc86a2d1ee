"""Predict the observables of each shot in a file."""

import argparse

from bpsf_gpu.cli import common
from bpsf_gpu.experiments.prediction import predict
from bpsf_gpu.files.output import replacing
from bpsf_gpu.files.shots import FORMATS, encode_predictions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_shot_flags(parser, default_format="b8")
    parser.add_argument("--out", metavar="FILE", help="default: standard output")
    parser.add_argument("--out_format", choices=FORMATS, default="01", help="default: %(default)s")


def run(args: argparse.Namespace) -> None:
    decoder = common.decoder_of(args)
    appended = args.in_includes_appended_observables or args.in_format == "dets"
    shots = unconverged = 0
    with (
        common.reading(args.input, args.in_format, decoder.num_detectors, decoder.num_observables * appended) as reader,
        replacing(args.out) as output,
    ):
        for _, predictions, converged, _ in predict(decoder, reader):
            output.write(encode_predictions(predictions, args.out_format))
            shots, unconverged = shots + len(converged), unconverged + int((~converged).sum())
    common.warn_unconverged(unconverged, shots)
