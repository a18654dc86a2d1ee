"""Run one of the paper's experiments, save its data and draw its figure."""

import argparse
import secrets
from pathlib import Path

from bpsf_gpu.cli import common
from bpsf_gpu.experiments import plots
from bpsf_gpu.experiments.formatting import panels_text, table
from bpsf_gpu.experiments.paper import EXPERIMENTS, FULL_SECONDS, QUICK_SECONDS, reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("name", nargs="?", choices=list(EXPERIMENTS), metavar="NAME")
    choice.add_argument("--list", action="store_true", help="show the experiments")
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument(
        "--full",
        action="store_true",
        help=f"100 failures a point, within {FULL_SECONDS // 3600} hours in all",
    )
    budget.add_argument("--seconds", type=common.seconds, default=QUICK_SECONDS, help="default: %(default)s")
    parser.add_argument("--out", default="results", metavar="FOLDER", help="default: %(default)s")
    common.add_placement_flags(parser, threads=1)
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.list:
        summaries = {name: experiment.summary for name, experiment in EXPERIMENTS.items()}
        return common.report(args, summaries, table(list(summaries.items())))
    data_file, figure_file = (Path(args.out, f"{args.name}.{suffix}") for suffix in ("json", "png"))
    plots.check_drawable(figure_file)
    Path(args.out).mkdir(parents=True, exist_ok=True)
    common.check_writable(args.json)
    with common.progress_bar(args.name) as show:
        seed = secrets.randbits(32) if args.seed is None else args.seed
        data = reproduce(args.name, FULL_SECONDS if args.full else args.seconds, seed, common.placement_of(args), show)
    common.write_json(data, data_file)
    plots.draw(data["panels"], figure_file)
    lines = [panels_text(data["panels"]), "", *data["notes"], f"Wrote {data_file} and {figure_file}"]
    common.report(args, data, "\n".join(lines))
