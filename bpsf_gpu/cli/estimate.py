"""Estimate rates too low to sample, from shots with chosen numbers of faults."""

import argparse
from typing import Any

from bpsf_gpu.cli.shared import decoder_flags, output, run_flags, task_flags, values
from bpsf_gpu.estimation import estimator
from bpsf_gpu.reporting.formatting import estimate_text, joint_text
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.joint import joint_estimate
from bpsf_gpu.simulation.statistics import Counts
from bpsf_gpu.simulation.tasks import CircuitTask, Task

EXAMPLE = "--code bb72 --p 0.001 0.0005"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser, "the rates to estimate at")
    parser.add_argument(
        "--built-at",
        type=values.share,
        metavar="P",
        help="the circuit's own p, and so the decoder's (default: a code's first --p, or the p in a file's name)",
    )
    run_flags.add(parser, estimator.DEFAULT_LIMITS, "For the one run that serves every p")
    decoder_flags.add(parser)
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    run_flags.check_files(args)
    decoder_flags.draw_seed(args)
    rates, reports = task_flags.rates_of(args), list[dict[str, Any]]()
    own = [args.built_at] if args.built_at is not None else rates[:1] * (not task_flags.has_own_noise(args))
    try:
        for task in task_flags.tasks_of(args, own):
            if rates and isinstance(task, CircuitTask) and not isinstance(task.metadata.get("p"), float):
                task.metadata["p"] = estimator.assumed_noise(task.circuit, rates, "Say so with --built-at.")
            _estimate(args, task, rates or [task.metadata.get("p")], reports)
        if args.basis == "XZ":
            reports.append(joint_estimate(*reports))
            output.show(args, joint_text(reports[-1]["task"], reports[-1]["estimates"]))
    finally:
        if args.json and reports:
            output.write_json(reports if len(args.circuit or ()) > 1 or args.basis == "XZ" else reports[0], args.json)


def _estimate(args: argparse.Namespace, task: Task, rates: list[Any], reports: list[dict[str, Any]]) -> None:
    job = Job(task, args.preset, decoder_flags.options_of(args), decoder_flags.placement_of(args), by_faults=True)
    means, limits = (
        estimator.means_of(job, [p if isinstance(p, float) else None for p in rates]),
        run_flags.limits_of(args, estimator.DEFAULT_LIMITS),
    )

    def finish(total: Counts) -> None:
        reports.append(estimator.report(job, means, total))
        output.show(args, estimate_text(task.label, reports[-1]))

    with run_flags.executor_of(args) as executor:
        totals = estimator.sample(job, means, limits, seed=args.seed, save=args.save, executor=executor)
        run_flags.follow(task.label, totals, limits, finish)
