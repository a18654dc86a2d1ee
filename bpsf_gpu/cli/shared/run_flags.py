"""The flags of a long run of sampling: its limits, where it saves, and its cluster."""

import argparse
import contextlib
from collections.abc import Callable, Iterator

from bpsf_gpu.cli.shared import task_flags, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.progress import progress_bar
from bpsf_gpu.simulation.cluster import dask_executor
from bpsf_gpu.simulation.running import Executor, Limits, run_here
from bpsf_gpu.simulation.statistics import Counts


def add(parser: argparse.ArgumentParser, default: Limits, scope: str) -> None:
    limits = parser.add_argument_group(
        "limits", f"{scope}. With none given: {default.shots:,} shots or {default.errors:,} errors."
    )
    limits.add_argument("--max-shots", type=values.count, help="stop after so many shots")
    limits.add_argument("--max-errors", type=values.count, help="stop after so many failures")
    limits.add_argument("--max-seconds", type=values.seconds, help="stop after so long")
    parser.add_argument("--save", metavar="FILE", help="append sinter's CSV here, and resume from what it holds")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=values.count, help="start a local Dask cluster")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="join a Dask cluster")


def check_files(args: argparse.Namespace) -> None:
    if args.save == "-":
        raise ValueError("--save needs a file, since it reads what was saved before.")
    check_outputs([("--save", args.save), ("--json", args.json)], task_flags.inputs_of(args), appended="--save")


def limits_of(args: argparse.Namespace, default: Limits) -> Limits:
    limits = Limits(args.max_shots, args.max_errors, args.max_seconds)
    return default if limits == Limits() else limits


def executor_of(args: argparse.Namespace) -> contextlib.AbstractContextManager[Executor]:
    if args.workers or args.scheduler:
        return dask_executor(workers=args.workers, scheduler=args.scheduler, seconds=args.max_seconds)
    return contextlib.nullcontext(run_here)


def follow(title: str, totals: Iterator[Counts], limits: Limits, finish: Callable[[Counts], None]) -> None:
    """Shows the progress, and calls `finish` with the last total: also when the run is cut short, if it has any."""
    total = Counts()
    try:
        with progress_bar(title) as show:
            for total in totals:
                show(limits.share_done(total), f"{total.errors:,} errors / {total.shots:,} shots")
    except (KeyboardInterrupt, OSError, RuntimeError):
        if total.shots:
            finish(total)
        raise
    finish(total)
