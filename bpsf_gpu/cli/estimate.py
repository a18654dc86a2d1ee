"""Estimate rates too low to sample, from shots with chosen numbers of faults."""

import argparse
from typing import Any

from bpsf_gpu.cli.shared import decoder_flags, output, run_flags, task_flags
from bpsf_gpu.estimation import estimator
from bpsf_gpu.files.text import read_circuit
from bpsf_gpu.reporting.formatting import estimate_text
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.statistics import Counts
from bpsf_gpu.simulation.tasks import Task

EXAMPLE = "--code bb72 --p 0.001 0.0005"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(
        parser, "the rates to estimate at; a code's circuit is built at the first, which sets the decoder's priors"
    )
    run_flags.add(parser, estimator.DEFAULT_LIMITS, "For the one run that serves every p")
    decoder_flags.add(parser)
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    run_flags.check_files(args)
    rates = task_flags.rates_of(args)
    if args.circuit and len(rates) > 1:
        rates = estimator.own_first(read_circuit(args.circuit[0]), rates)
    reports: list[dict[str, Any]] = []
    try:
        for task in task_flags.tasks_of(args, rates[:1]):
            _estimate(args, task, rates or [task.metadata.get("p")], reports)
    finally:
        if args.json and reports:
            output.write_json(reports if len(args.circuit or ()) > 1 else reports[0], args.json)


def _estimate(args: argparse.Namespace, task: Task, rates: list[Any], reports: list[dict[str, Any]]) -> None:
    job = Job(task, args.preset, decoder_flags.options_of(args), decoder_flags.placement_of(args), by_faults=True)
    means, limits = (
        estimator.means_of(job, [p if isinstance(p, float) else None for p in rates]),
        run_flags.limits_of(args, estimator.DEFAULT_LIMITS),
    )

    def finish(total: Counts) -> None:
        reports.append(estimator.report(job, means, total))
        if args.json != "-":
            print(estimate_text(task.label, reports[-1]), flush=True)

    with run_flags.executor_of(args) as executor:
        totals = estimator.sample(job, means, limits, seed=args.seed, save=args.save, executor=executor)
        run_flags.follow(task.label, totals, limits, finish)
