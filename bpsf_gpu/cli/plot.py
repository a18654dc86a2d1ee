"""Draw saved results: the CSV of simulate and estimate, or the JSON of estimate, bench and reproduce."""

import argparse

from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.reporting import plots
from bpsf_gpu.reporting.saved import panels_of_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--in", dest="inputs", nargs="+", default=[], metavar="FILE", help="the same, as in sinter")
    parser.add_argument("--out", default="plot.png", metavar="FILE", help=".png, .svg or .pdf (default: %(default)s)")
    parser.add_argument("--per-round", action="store_true", help="draw a CSV's rates a round, not a shot")


def run(args: argparse.Namespace) -> None:
    paths = args.files + args.inputs
    check_outputs([("--out", args.out)], [("an input", path) for path in paths])
    plots.draw(panels_of_files(paths, args.per_round), args.out)
    print(f"Wrote {args.out}")
