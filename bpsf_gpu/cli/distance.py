"""Bound a circuit's distance, and show where the faults of its lightest logical error are."""

import argparse
from typing import Any

from bpsf_gpu import logicals
from bpsf_gpu.cli.shared import output, task_flags, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.reporting.formatting import distance_text
from bpsf_gpu.simulation.faults import places_of

EXAMPLE = "--code bb72"
_FORMAT = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser, "changes no distance (default: 0.001)")
    parser.add_argument("--effort", type=values.count, default=logicals.EFFORT, help="the most searches to start")
    parser.add_argument("--seed", type=values.seed, default=0, help="of the searches")
    parser.add_argument("--threads", type=values.count, help="CPU threads (default: all)")
    output.add_json_flag(parser)
    parser.set_defaults(window=None, step=None)


def run(args: argparse.Namespace) -> None:
    check_outputs([("--json", args.json)], task_flags.inputs_of(args))
    task = task_flags.only_task(args, task_flags.rates_of(args)[:1] or [0.001] * (args.circuit is None))
    searches = [logicals.search(model, args.effort, args.seed, args.threads) for model in task.models]
    report: dict[str, Any] = {"format": _FORMAT, "task": task.metadata, "exact": all(s.is_exact for s in searches)}
    report |= {"distance": None, "hits": 0, "distinct": 0, "errors": [], "faults": []}
    if found := [(errors, part) for part, search in enumerate(searches) for errors in search.logicals[:1]]:
        errors, part = min(found, key=lambda pair: len(pair[0]))
        hits = [times for search in searches for other, times in search.hits.items() if len(other) == len(errors)]
        report |= {"distance": len(errors), "hits": sum(hits), "distinct": len(hits), "errors": list(errors)}
        report["faults"] = places_of(task, part, errors)
    output.report(args, report, distance_text(task.label, report))
