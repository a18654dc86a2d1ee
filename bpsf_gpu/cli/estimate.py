"""Estimate rates too low to sample, from shots with chosen numbers of faults."""

import argparse

from bpsf_gpu.cli.shared import decoder_flags, output, run_flags, task_flags
from bpsf_gpu.estimation import estimator
from bpsf_gpu.reporting.formatting import estimate_text
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.statistics import Counts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser, "the rates to estimate at; the first is the circuit's own, and sets the decoder's priors")
    run_flags.add(parser, estimator.DEFAULT_LIMITS, "For the one run that serves every p")
    decoder_flags.add(parser)
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    run_flags.check_files(args)
    rates = task_flags.rates_of(args)
    (task,) = task_flags.tasks_of(args, rates[:1])
    job = Job(task, args.preset, decoder_flags.options_of(args), decoder_flags.placement_of(args), by_faults=True)
    means, limits = estimator.means_of(job, rates or [None]), run_flags.limits_of(args, estimator.DEFAULT_LIMITS)

    def finish(total: Counts) -> None:
        report = estimator.report(job, means, total)
        output.report(args, report, estimate_text(task.label, report))

    with run_flags.executor_of(args) as executor:
        totals = estimator.sample(job, means, limits, seed=args.seed, save=args.save, executor=executor)
        run_flags.follow(task.label, totals, limits, finish)
