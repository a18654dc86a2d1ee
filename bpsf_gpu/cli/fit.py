"""Fit saved rates: the threshold, each code's pseudo-threshold, Lambda, and the rate at a lower p."""

import argparse

from bpsf_gpu.cli.shared import output, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.reporting.fits import fit
from bpsf_gpu.reporting.formatting import fit_text

EXAMPLE = "rates.csv --at 0.0005"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="the CSV or the JSON of simulate")
    parser.add_argument("--at", type=values.share, metavar="P", help="extrapolate to this p (default: half the lowest)")
    parser.add_argument("--per-round", action="store_true", help="take the threshold where the rates a round cross")
    parser.add_argument("--joint", action="store_true", help="join each X memory with its Z memory")
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs([("--json", args.json)], [("an input", path) for path in args.files])
    report = fit(args.files, at=args.at, per_round=args.per_round, joint=args.joint)
    output.report(args, report, fit_text(report))
