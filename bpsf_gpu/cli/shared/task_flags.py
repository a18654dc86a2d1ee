"""The flags that say which shots to sample."""

import argparse
from pathlib import Path
from typing import Any

from bpsf_gpu import codes
from bpsf_gpu.cli.shared import decoder_flags, values
from bpsf_gpu.codes import schedules
from bpsf_gpu.codes.erasure import with_erasure
from bpsf_gpu.files.matrices import read_checks
from bpsf_gpu.files.output import Named
from bpsf_gpu.files.rows import labels_in
from bpsf_gpu.files.text import read_circuit, read_gates
from bpsf_gpu.simulation.faults import warn_if_short
from bpsf_gpu.simulation.statistics import Counts, rates
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask, Task

# Reports put the labels beside these.
_RESULT_KEYS = {*vars(Counts()), *rates(0, 0, None), "decoder", "options", "window", "step", "threads"}
_RESULT_KEYS |= {"discard_below", "mean_faults", "rarest_fault", "observable_errors", "gaps"}


def add(parser: argparse.ArgumentParser, p_help: str = "error rates; with --circuit, only a label") -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--circuit",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="noisy Stim circuits; a name like d=5,p=0.001.stim gives labels",
    )
    source.add_argument("--code", help=f"{', '.join(codes.NAMES)}, or like bicycle:6,6,x^3+y+y^2,y^3+x+x^2")
    source.add_argument("--hx", metavar="FILE", help="a CSS code's X checks: .mtx, .npy, .npz, .mat, .alist or text")
    parser.add_argument("--hz", metavar="FILE", help="its Z checks (default: the array hz in the file of --hx)")
    parser.add_argument(
        "--distance", type=values.count, help="of that code; it sets the rounds, and the circuit is checked against it"
    )
    parser.add_argument(
        "--schedule",
        metavar="NAME_OR_FILE",
        help="for that code: careful (the default), coloured, or a file of gates like X 0 5",
    )
    parser.add_argument("--p", type=values.probabilities, nargs="+", action="extend", help=p_help)
    parser.add_argument(
        "--noise",
        choices=("circuit", "uniform", "si1000", "code-capacity"),
        type=str.lower,
        default="circuit",
        help="circuit, the default, is the same as uniform",
    )
    parser.add_argument(
        "--erasure",
        type=values.share,
        default=0.0,
        metavar="SHARE",
        help="how much of the depolarising noise is heralded erasure",
    )
    parser.add_argument(
        "--rounds", type=values.count, help="default: the code's distance; with --circuit, only for the rate a round"
    )
    parser.add_argument("--basis", choices=("X", "Z"), type=str.upper, help="of the memory (default: Z)")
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
    circuits: list[Named] = [("--circuit", path) for path in args.circuit or ()]
    own_order = None if args.schedule in schedules.NAMES else args.schedule
    return [*circuits, ("--hx", args.hx), ("--hz", args.hz), ("--schedule", own_order)]


def rates_of(args: argparse.Namespace) -> list[float]:
    return list(dict.fromkeys(p for group in args.p or [] for p in group))


def _of_file(args: argparse.Namespace, path: str, p: float | None, windows: dict[str, Any] | None) -> Task:
    given = {"circuit": Path(path).name, "p": p, "rounds": args.rounds, "erasure": args.erasure or None}
    metadata = {key: value for key, value in given.items() if value is not None}
    taken = {*_RESULT_KEYS, *metadata, *(name for group in args.metadata for name in group)}
    in_name = (pair for label in labels_in(Path(path).name) for pair in values.labels(label).items())
    metadata |= {key: value for key, value in in_name if key not in taken}
    rounds = metadata.get("rounds")
    circuit = with_erasure(read_circuit(path), args.erasure)
    return CircuitTask(circuit, metadata, rounds if isinstance(rounds, int) and rounds > 0 else None, windows)


def _code_of(args: argparse.Namespace) -> codes.Code:
    if args.hx is None:
        return codes.get(args.code)
    schedule = args.schedule or "careful"
    order = schedule if schedule in schedules.NAMES else read_gates(schedule)
    return codes.css(*read_checks(args.hx, args.hz), distance=args.distance, schedule=order)


def _unlabelled(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    windows = decoder_flags.windows_of(args)
    if args.hx is None and (args.hz or args.distance or args.schedule):
        raise ValueError("--hx and --hz go together, in place of --code or --circuit. So do --distance and --schedule.")
    if args.circuit is not None:
        if args.basis or args.both_bases or args.noise != "circuit" or len(noise_rates) > 1:
            raise ValueError("--basis, --both-bases, --noise and several --p need --code: a circuit fixes them.")
        return [_of_file(args, path, next(iter(noise_rates), None), windows) for path in dict.fromkeys(args.circuit)]
    if not noise_rates:
        raise ValueError("A code needs --p, the physical error rate.")
    code = _code_of(args)
    if args.noise != "code-capacity":
        shape = args.rounds, args.basis or "Z", args.both_bases, "uniform" if args.noise == "circuit" else args.noise
        if args.command in ("simulate", "estimate"):
            warn_if_short(code, args.basis or "Z")
        return [CircuitTask.memory(code, p, *shape, windows, args.erasure) for p in noise_rates]
    if args.rounds or args.basis or args.both_bases or windows or args.erasure or args.schedule:
        raise ValueError(
            "--erasure, --schedule, --rounds, --basis, --both-bases and --window do not apply to code-capacity noise."
        )
    return [CapacityTask(code, p) for p in noise_rates]


def tasks_of(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    labels = {name: value for group in args.metadata for name, value in group.items()}
    tasks = _unlabelled(args, noise_rates)
    if taken := sorted(labels.keys() & {*_RESULT_KEYS, *tasks[0].metadata}):
        raise ValueError(f"--metadata cannot set {', '.join(taken)}, which the results already use.")
    for task in tasks:
        task.metadata = task.metadata | labels
    return tasks


def only_task(args: argparse.Namespace, noise_rates: list[float]) -> Task:
    task, *others = tasks_of(args, noise_rates)
    if others:
        raise ValueError(
            f"{args.command} takes one {'--circuit' if args.circuit else '--p'}, but got {1 + len(others)}."
        )
    return task
