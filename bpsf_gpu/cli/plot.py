"""Draw saved results: the CSV of simulate and estimate, or the JSON of any command that samples or learns."""

import argparse

from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.reporting import plots
from bpsf_gpu.reporting.saved import panels_of_files

EXAMPLE = "rates.csv --out rates.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="the results")
    parser.add_argument("--in", dest="inputs", nargs="+", default=[], metavar="FILE", help="the same, as in sinter")
    parser.add_argument("--out", default="plot.png", metavar="FILE", help=".png, .svg or .pdf (default: %(default)s)")
    parser.add_argument("--per-round", action="store_true", help="draw a CSV's rates a round, not a shot")
    parser.add_argument("--x", default="p", metavar="LABEL", help="the label that goes along the x axis")
    parser.add_argument("--joint", action="store_true", help="join each X memory with its Z memory")
    parser.add_argument("--fit", action="store_true", help="draw the fitted laws and the threshold too")
    for name, meaning in ("title", "over each panel"), ("xlabel", "under the x axis"), ("ylabel", "beside the y axis"):
        parser.add_argument(f"--{name}", metavar="TEXT", help=f"{meaning} (default: from the results)")


def run(args: argparse.Namespace) -> None:
    paths = args.files + args.inputs
    check_outputs([("--out", args.out)], [("an input", path) for path in paths])
    texts = {
        key: text for key, text in {"title": args.title, "x": args.xlabel, "y": args.ylabel}.items() if text is not None
    }
    panels = panels_of_files(paths, args.per_round, args.x, joint=args.joint, with_fits=args.fit)
    plots.draw([panel | texts for panel in panels], args.out)
    print(f"Wrote {args.out}")
