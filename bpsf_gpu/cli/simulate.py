"""Measure the logical error rate of a circuit or a code, by sampling."""

import argparse
import dataclasses
import functools
from typing import Any

from bpsf_gpu.cli.shared import decoder_flags, output, run_flags, task_flags, values
from bpsf_gpu.reporting.formatting import joint_text, simulation_text
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.joint import joint_result
from bpsf_gpu.simulation.running import Limits, simulate
from bpsf_gpu.simulation.statistics import Counts

EXAMPLE = "--code bb72 --p 0.002 0.003 --save rates.csv"

_DEFAULT_LIMITS = Limits(shots=1_000_000, errors=100)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser)
    run_flags.add(parser, _DEFAULT_LIMITS, "For each p")
    parser.add_argument("--discard-below", type=values.gap, metavar="GAP", help="discard shots with a smaller gap")
    parser.add_argument("--gaps", action="store_true", help="count shots and errors by their gap, for plot")
    parser.add_argument("--count-observables", action="store_true", help="count the errors of each observable")
    decoder_flags.add(parser)
    output.add_json_flag(parser)


def _limits(args: argparse.Namespace, job: Job) -> Limits:
    limits = run_flags.limits_of(args, _DEFAULT_LIMITS)
    # Without noise no error would ever come.
    if not (limits.shots or limits.seconds) and not job.task.is_noisy:
        return dataclasses.replace(limits, shots=_DEFAULT_LIMITS.shots)
    return limits


def run(args: argparse.Namespace) -> None:
    run_flags.check_files(args)
    decoder_flags.draw_seed(args)
    decoding = args.preset, decoder_flags.options_of(args), decoder_flags.placement_of(args)
    counting = args.discard_below, args.gaps, args.count_observables
    jobs = [Job(task, *decoding, *counting) for task in task_flags.tasks_of(args, task_flags.rates_of(args))]
    results: list[dict[str, Any]] = []

    def finish(job: Job, total: Counts) -> None:
        results.append(job.result_of(total))
        output.show(args, simulation_text(job.task.label, results[-1]))

    try:
        with run_flags.executor_of(args) as executor:
            while jobs:
                job = jobs.pop(0)  # So that its decoder is freed before the next is built.
                limits = _limits(args, job)
                totals = simulate(job, limits, seed=args.seed, save=args.save, executor=executor)
                run_flags.follow(job.task.label, totals, limits, functools.partial(finish, job))
        if args.basis == "XZ":
            joint = [joint_result(x, z) for x, z in zip(results[::2], results[1::2], strict=True)]
            results += joint
            output.show(args, joint_text(joint[0], joint))
    finally:
        if args.json and results:
            output.write_json(results, args.json)
