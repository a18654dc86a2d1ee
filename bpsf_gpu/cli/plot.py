"""Draw saved results: the CSV of simulate, or the JSON of bench and reproduce."""

import argparse
import json

from bpsf_gpu.experiments import plots
from bpsf_gpu.files.stats import Row, read_totals
from bpsf_gpu.files.text import read_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--in", dest="inputs", nargs="+", default=[], metavar="FILE", help="the same, as in sinter")
    parser.add_argument("--out", default="plot.png", metavar="FILE", help=".png, .svg or .pdf (default: %(default)s)")
    parser.add_argument("--per-round", action="store_true", help="draw a CSV's rates a round, not a shot")


def run(args: argparse.Namespace) -> None:
    panels: list[plots.Panel] = []
    totals: dict[str, Row] = {}
    for path in dict.fromkeys(args.files + args.inputs):
        if not (text := read_text(path).lstrip()).startswith(("{", "[")):
            totals = read_totals(path, totals)
            continue
        try:
            saved = json.loads(text)
            panels += saved["panels"] if "panels" in saved else [plots.benchmark_panel(saved)]
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"{path} is not the JSON that bpsf bench or bpsf reproduce writes.") from None
    if totals or not panels:
        panels.append(plots.saved_rates_panel(totals.values(), args.per_round))
    plots.draw(panels, args.out)
    print(f"Wrote {args.out}")
