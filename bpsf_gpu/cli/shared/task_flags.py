"""The flags that say which shots to sample."""

import argparse
from pathlib import Path

from bpsf_gpu import codes
from bpsf_gpu.cli.shared import decoder_flags, values
from bpsf_gpu.files.matrices import read_checks
from bpsf_gpu.files.output import Named
from bpsf_gpu.files.text import read_circuit
from bpsf_gpu.simulation.statistics import Counts, rates
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask, Task

# Reports put the labels beside these.
_RESULT_KEYS = {*vars(Counts()), *rates(0, 0, None), "decoder", "options", "window", "step", "threads"}
_RESULT_KEYS |= {"discard_below", "mean_faults", "rarest_fault", "observable_errors", "gaps"}


def add(parser: argparse.ArgumentParser, p_help: str = "error rates; with --circuit, only a label") -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--circuit", metavar="FILE", help="a noisy Stim circuit")
    source.add_argument("--code", help=f"{', '.join(codes.NAMES)}, or like bicycle:6,6,x^3+y+y^2,y^3+x+x^2")
    source.add_argument("--hx", metavar="FILE", help="a CSS code's X checks: .mtx, .npy, .npz, .alist or text")
    parser.add_argument("--hz", metavar="FILE", help="its Z checks")
    parser.add_argument("--p", type=values.probabilities, nargs="+", action="extend", help=p_help)
    parser.add_argument(
        "--noise",
        choices=("circuit", "uniform", "si1000", "code-capacity"),
        type=str.lower,
        default="circuit",
        help="circuit, the default, is the same as uniform",
    )
    parser.add_argument("--rounds", type=values.count, help="with --circuit, only used for the rate a round")
    parser.add_argument("--basis", choices=("X", "Z"), type=str.upper, help="default: Z")
    parser.add_argument("--both-bases", action="store_true", help="keep the other basis's detectors too")
    parser.add_argument(
        "--metadata",
        type=values.labels,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="labels for the results, like d=5",
    )


def inputs_of(args: argparse.Namespace) -> list[Named]:
    return [("--circuit", args.circuit), ("--hx", args.hx), ("--hz", args.hz)]


def rates_of(args: argparse.Namespace) -> list[float]:
    return list(dict.fromkeys(p for group in args.p or [] for p in group))


def _unlabelled(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    windows = decoder_flags.windows_of(args)
    if (args.hx is None) != (args.hz is None):
        raise ValueError("--hx and --hz go together, in place of --code or --circuit.")
    if args.circuit is not None:
        if args.basis or args.both_bases or args.noise != "circuit" or len(noise_rates) > 1:
            raise ValueError("--basis, --both-bases, --noise and several --p need --code: a circuit fixes them.")
        labels = {"circuit": Path(args.circuit).name, "p": next(iter(noise_rates), None), "rounds": args.rounds}
        metadata = {key: value for key, value in labels.items() if value is not None}
        return [CircuitTask(read_circuit(args.circuit), metadata, args.rounds, windows)]
    if not noise_rates:
        raise ValueError("A code needs --p, the physical error rate.")
    code = codes.get(args.code) if args.hx is None else codes.css(*read_checks(args.hx, args.hz))
    if args.noise != "code-capacity":
        shape = args.rounds, args.basis or "Z", args.both_bases, "uniform" if args.noise == "circuit" else args.noise
        return [CircuitTask.memory(code, p, *shape, windows) for p in noise_rates]
    if args.rounds or args.basis or args.both_bases or windows:
        raise ValueError("--rounds, --basis, --both-bases and --window do not apply to code-capacity noise.")
    return [CapacityTask(code, p) for p in noise_rates]


def tasks_of(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    labels = {name: value for group in args.metadata for name, value in group.items()}
    tasks = _unlabelled(args, noise_rates)
    if taken := sorted(labels.keys() & {*_RESULT_KEYS, *tasks[0].metadata}):
        raise ValueError(f"--metadata cannot set {', '.join(taken)}, which the results already use.")
    for task in tasks:
        task.metadata = task.metadata | labels
    return tasks
