"""Bound the distance of a circuit or a code, and show where the faults of its lightest logical error are."""

import argparse

from bpsf_gpu import logicals
from bpsf_gpu.cli.shared import output, task_flags, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.reporting.formatting import distance_text
from bpsf_gpu.simulation.faults import distance_report
from bpsf_gpu.version import provenance

EXAMPLE = "--code bb72"
_FORMAT = 1
_ANY_P = 0.001


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser, f"changes no distance (default: {_ANY_P})")
    parser.add_argument("--effort", type=values.count, default=logicals.EFFORT, help="the most searches to start")
    parser.add_argument("--seed", type=values.seed, default=0, help="of the searches")
    parser.add_argument("--threads", type=values.count, help="CPU threads (default: all)")
    output.add_json_flag(parser)
    parser.set_defaults(window=None, step=None)


def run(args: argparse.Namespace) -> None:
    check_outputs([("--json", args.json)], task_flags.inputs_of(args))
    rates = task_flags.rates_of(args)[:1] or [_ANY_P] * (not task_flags.has_own_noise(args))
    if 0 in rates and not task_flags.has_own_noise(args):
        raise ValueError("--p must be above 0, since without noise there are no faults to count.")
    tasks = [task_flags.only_task(args, rates)] if args.circuit else task_flags.tasks_of(args, rates)
    report = {
        "format": _FORMAT,
        **provenance(args.seed),
        **distance_report(tasks, args.effort, args.seed, args.threads),
    }
    output.report(args, report, distance_text(report))
