"""Estimate the logical error rate of a circuit or a code."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

from bpsf_gpu.cli import common
from bpsf_gpu.experiments import formatting
from bpsf_gpu.experiments.cluster import dask_executor
from bpsf_gpu.experiments.simulation import Job, run_here, simulate
from bpsf_gpu.experiments.statistics import Counts, rates

_DEFAULT_SHOTS, _DEFAULT_ERRORS = 1_000_000, 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_task_flags(parser)
    limits = parser.add_argument_group(
        "limits", f"For each p. With none given: {_DEFAULT_SHOTS:,} shots or {_DEFAULT_ERRORS} errors."
    )
    limits.add_argument("--max-shots", type=common.count)
    limits.add_argument("--max-errors", type=common.count)
    limits.add_argument("--max-seconds", type=common.seconds)
    parser.add_argument("--save", metavar="FILE", help="append sinter's CSV here, and resume from what it holds")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=common.count, help="start a local Dask cluster")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="join a Dask cluster")
    common.add_decoder_flags(parser)
    common.add_json_flag(parser)


def _limits(args: argparse.Namespace, job: Job) -> dict[str, Any]:
    limits = {"max_shots": args.max_shots, "max_errors": args.max_errors, "max_seconds": args.max_seconds}
    if args.max_shots or args.max_seconds:
        return limits
    if not args.max_errors:
        return limits | {"max_shots": _DEFAULT_SHOTS, "max_errors": _DEFAULT_ERRORS}
    # Without noise, no error would ever come.
    is_noisy = any(model.probabilities.any() for model in job.task.models)
    return limits if is_noisy else limits | {"max_shots": _DEFAULT_SHOTS}


def _results(args: argparse.Namespace, jobs: list[Job]) -> Iterator[tuple[Job, Counts]]:
    """After Ctrl-C, yields the counts so far before it gives up."""
    cluster = dask_executor(workers=args.workers, scheduler=args.scheduler)
    with cluster if args.workers or args.scheduler else contextlib.nullcontext(run_here) as executor:
        while jobs:
            job = jobs.pop(0)  # So that its decoder is freed before the next is built.
            limits, total = _limits(args, job), Counts()
            try:
                with common.progress_bar(job.task.label) as show:
                    for total in simulate(job, **limits, seed=args.seed, save=args.save, executor=executor):
                        done = zip((total.shots, total.errors, total.seconds), limits.values(), strict=True)
                        share = max(amount / limit for amount, limit in done if limit)
                        show(share, f"{total.errors:,} errors / {total.shots:,} shots")
            except KeyboardInterrupt:
                yield job, total
                raise
            yield job, total


def _describe(job: Job, result: dict[str, Any]) -> str:
    lines = [
        f"{job.task.label} decoder={job.decoder_name}",
        f"  {result['errors']:,} errors / {result['shots']:,} shots; {result['unconverged']:,} did not converge",
        f"  rate a shot   {formatting.rate(result['rate'], result['interval'])} (95% interval)",
    ]
    if job.task.rounds:
        lines.append(f"  rate a round  {formatting.rate(result['rate_per_round'], result['interval_per_round'])}")
    if result["seconds"]:
        lines.append(f"  {formatting.figure(result['shots'] / result['seconds'])} shots/s, sampling included")
    return "\n".join(lines)


def run(args: argparse.Namespace) -> None:
    common.check_writable(args.json, args.save)
    options, placement = common.options_of(args), common.placement_of(args)
    results = []
    try:
        for job, total in _results(args, [Job(t, args.preset, options, placement) for t in common.tasks_of(args)]):
            result = {"decoder": job.decoder_name, **job.metadata, **vars(total)}
            results.append(result | rates(total.errors, total.shots, job.task.rounds))
            if args.json != "-":
                print(_describe(job, results[-1]), flush=True)
    finally:
        if args.json and results:
            common.write_json(results, args.json)
