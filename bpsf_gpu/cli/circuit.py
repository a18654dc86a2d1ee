"""Write a code's memory circuit as a Stim file."""

import argparse

from bpsf_gpu.cli.shared import output, task_flags
from bpsf_gpu.files.output import check_outputs, replacing
from bpsf_gpu.simulation.tasks import CircuitTask

EXAMPLE = "--code bb72 --p 0.001 --out bb72.stim"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser, "the error rate")
    parser.add_argument("--out", metavar="FILE", help="default: standard output")
    parser.set_defaults(window=0, step=None)  # So that no loop is unrolled.


def run(args: argparse.Namespace) -> None:
    check_outputs([("--out", args.out or "-")], task_flags.inputs_of(args))
    if args.noise == "code-capacity":
        raise ValueError("Code-capacity noise has no circuit.")
    task = task_flags.only_task(args, task_flags.rates_of(args))
    assert isinstance(task, CircuitTask)
    with replacing(args.out) as stream:
        stream.write(f"{output.heading()}{task.circuit}\n".encode())
