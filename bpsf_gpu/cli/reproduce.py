"""Run one of the paper's experiments, save its data and draw its figure."""

import argparse
from pathlib import Path
from typing import Any

from bpsf_gpu.cli.shared import decoder_flags, output, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.paper import EXPERIMENTS, FULL_SECONDS, QUICK_SECONDS, reproduce
from bpsf_gpu.progress import progress_bar
from bpsf_gpu.reporting import plots
from bpsf_gpu.reporting.formatting import panels_text, table

EXAMPLE = "oscillation --seconds 10"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("name", nargs="?", choices=list(EXPERIMENTS), metavar="NAME", help="the experiment")
    choice.add_argument("--list", action="store_true", help="show the experiments")
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument(
        "--full",
        action="store_true",
        help=f"100 failures a point, within {FULL_SECONDS // 3600} hours in all",
    )
    budget.add_argument("--seconds", type=values.seconds, default=QUICK_SECONDS, help="to spend in all")
    parser.add_argument("--out", default="results", metavar="FOLDER", help="for the data and the figure")
    decoder_flags.add_placement(parser, threads=1)
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.list:
        summaries = {name: experiment.summary for name, experiment in EXPERIMENTS.items()}
        return output.report(args, summaries, table(list(summaries.items())))
    data_file, figure_file = (Path(args.out, f"{args.name}.{suffix}") for suffix in ("json", "png"))
    plots.check_drawable(figure_file)
    Path(args.out).mkdir(parents=True, exist_ok=True)
    check_outputs([("--out", data_file), ("--out", figure_file), ("--json", args.json)], [])

    def finish(data: dict[str, Any]) -> None:
        output.write_json(data, data_file)
        plots.draw(data["panels"], figure_file)
        lines = [panels_text(data["panels"]), "", *data["notes"], f"Wrote {data_file} and {figure_file}"]
        output.report(args, data, "\n".join(lines))

    decoder_flags.draw_seed(args)
    seconds = FULL_SECONDS if args.full else args.seconds
    with progress_bar(args.name) as show:
        data = reproduce(args.name, seconds, args.seed, decoder_flags.placement_of(args), show, finish)
    finish(data)
