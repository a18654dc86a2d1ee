"""The flags that say which shots to sample."""

import argparse
import dataclasses
import itertools
import os
import warnings
from pathlib import Path
from typing import Any

import stim

from bpsf_gpu import codes
from bpsf_gpu.cli.shared import decoder_flags, values
from bpsf_gpu.codes import schedules
from bpsf_gpu.codes.adding_noise import has_noise
from bpsf_gpu.codes.erasure import with_erasure
from bpsf_gpu.codes.noise import MODELS as NOISE_MODELS
from bpsf_gpu.files.matrices import read_checks
from bpsf_gpu.files.output import Named
from bpsf_gpu.files.rows import labels_in
from bpsf_gpu.files.text import read_circuit, read_gates
from bpsf_gpu.simulation.faults import warn_if_short
from bpsf_gpu.simulation.statistics import Counts, rates
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask, Task

# Reports put the labels beside these.
_RESULT_KEYS = {
    *vars(Counts()),
    *rates(0, 0, None).keys() - {"saturated"},
    "decoder",
    "options",
    "window",
    "step",
    "threads",
}
_RESULT_KEYS |= {"discard_below", "mean_faults", "rarest_fault", "observable_errors", "gaps"}


def add(parser: argparse.ArgumentParser, p_help: str = "error rates; for a noisy circuit, only a label") -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--circuit",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="Stim circuits; a name like d=5,p=0.001.stim gives labels",
    )
    source.add_argument(
        "--code", help=f"{', '.join(codes.NAMES)}, or like surface:5 or bicycle:6,6,x^3+y+y^2,y^3+x+x^2"
    )
    source.add_argument("--hx", metavar="FILE", help="a CSS code's X checks: .mtx, .npy, .npz, .mat, .alist or text")
    parser.add_argument("--hz", metavar="FILE", help="its Z checks (default: the array hz in the file of --hx)")
    parser.add_argument(
        "--distance", type=values.count, help="of a code; it sets the rounds, and the circuit is checked against it"
    )
    parser.add_argument(
        "--schedule",
        metavar="NAME_OR_FILE",
        help="with --hx: interleaved (the default), careful, coloured, or a file of gates like X 0 5",
    )
    parser.add_argument("--p", type=values.probabilities, nargs="+", action="extend", help=p_help)
    parser.add_argument(
        "--noise",
        choices=("circuit", "uniform", "si1000", "code-capacity"),
        type=str.lower,
        help="to add to a clean circuit, or for a code (default: uniform, which is also called circuit)",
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
    parser.add_argument(
        "--basis",
        choices=("X", "Z", "XZ"),
        type=str.upper,
        help="of the memory; XZ takes both (default: Z, but XZ for distance)",
    )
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


def _given(args: argparse.Namespace, *names: str) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if getattr(args, name)]


def _refuse(flags: list[str], reason: str) -> None:
    if flags:
        raise ValueError(f"These flags do not {reason}: {', '.join(flags)}.")


def _labels_in_name(path: str) -> dict[str, Any]:
    return {key: value for label in labels_in(Path(path).name) for key, value in values.labels(label).items()}


def has_own_noise(args: argparse.Namespace) -> bool:
    """Whether the circuits are files that bring their noise with them, so that no --p builds them."""
    return args.circuit is not None and args.noise not in NOISE_MODELS


def _name_among(path: str, paths: list[str]) -> str:
    """The file's name, with as many of its folders as tell it from the others."""
    own, *others = (Path(os.path.abspath(each)).parts for each in (path, *paths))
    rivals = [other for other in others if other != own]
    return next("/".join(own[-k:]) for k in itertools.count(1) if all(other[-k:] != own[-k:] for other in rivals))


def _noisy_circuit(args: argparse.Namespace, path: str, p: float | None) -> stim.Circuit:
    circuit = read_circuit(path)
    if args.noise in NOISE_MODELS and p is not None:
        if has_noise(circuit):
            raise ValueError(f"{path} already has noise, and --noise is for a circuit that has none.")
        return codes.add_noise(circuit, p, args.noise)
    if not has_noise(circuit):
        message = f"{path} has no noise, so nothing can fail. Add some with --noise uniform and --p."
        if args.command == "distance":
            raise ValueError(message)
        warnings.warn(message, stacklevel=2)
    return circuit


def _of_file(args: argparse.Namespace, path: str, p: float | None, windows: dict[str, Any] | None) -> Task:
    given = {"circuit": _name_among(path, args.circuit), "p": p, "rounds": args.rounds, "erasure": args.erasure or None}
    metadata = {key: value for key, value in given.items() if value is not None}
    metadata |= {"noise": args.noise} if args.noise in NOISE_MODELS else {}
    own = {name: value for group in args.metadata for name, value in group.items()} | metadata
    for key, value in _labels_in_name(path).items():
        if key not in own and key not in _RESULT_KEYS:
            metadata[key] = value
        elif own.get(key, value) != value:
            warnings.warn(f"The name of {path} says {key}={value}, but its results get {key}={own[key]}.", stacklevel=2)
    rounds = next(filter(None, map((metadata | own).get, ("rounds", "r"))), None)
    circuit = with_erasure(_noisy_circuit(args, path, p), args.erasure)
    return CircuitTask(circuit, metadata, rounds if isinstance(rounds, int) and rounds > 0 else None, windows)


def _of_files(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    _refuse(_given(args, "hz", "distance", "schedule", "basis", "both_bases"), "go with --circuit, which fixes that")
    if args.noise == "code-capacity":
        raise ValueError("Code-capacity noise needs a code, and not a circuit.")
    if args.noise in NOISE_MODELS and not noise_rates:
        raise ValueError("--noise needs --p, the physical error rate.")
    if args.noise not in NOISE_MODELS and len(noise_rates) > 1:
        raise ValueError(
            "A noisy circuit takes one --p, as a label. Several need --code, or --noise and a clean circuit."
        )
    windows = decoder_flags.windows_of(args)
    rates: list[float | None] = [*noise_rates] or [None]
    return [_of_file(args, path, p, windows) for path in dict.fromkeys(args.circuit) for p in rates]


def code_of(args: argparse.Namespace) -> codes.Code:
    if args.hx is not None:
        schedule = args.schedule or schedules.NAMES[0]
        order = schedule if schedule in schedules.NAMES else read_gates(schedule)
        return codes.css(*read_checks(args.hx, args.hz), distance=args.distance, schedule=order)
    _refuse(_given(args, "hz", "schedule"), "go with --code, but with --hx")
    code = codes.get(args.code)
    if args.distance in (None, code.distance):
        return code
    if code.distance is not None or args.distance > code.n:
        known = code.distance or f"at most {code.n}"
        raise ValueError(f"--distance is {args.distance}, but that of {code.name} is {known}.")
    return dataclasses.replace(code, distance=args.distance, rounds=args.distance)


def _of_code(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    if not noise_rates:
        raise ValueError("A code needs --p, the physical error rate.")
    windows, code = decoder_flags.windows_of(args), code_of(args)
    if args.noise == "code-capacity":
        flags = _given(args, "erasure", "schedule", "rounds", "basis", "both_bases", "window")
        _refuse(flags, "apply to code-capacity noise")
        return [CapacityTask(code, p) for p in noise_rates]
    bases = args.basis or ("XZ" if args.command == "distance" else "Z")
    for basis in bases * (args.command in ("simulate", "estimate")):
        warn_if_short(code, basis)
    shape = args.both_bases, args.noise if args.noise in NOISE_MODELS else "uniform", windows, args.erasure
    return [CircuitTask.memory(code, p, args.rounds, basis, *shape) for p in noise_rates for basis in bases]


def tasks_of(args: argparse.Namespace, noise_rates: list[float]) -> list[Task]:
    """With --basis XZ, each p has an X memory and then a Z memory."""
    labels = {name: value for group in args.metadata for name, value in group.items()}
    tasks = (_of_code if args.circuit is None else _of_files)(args, noise_rates)
    if taken := sorted(labels.keys() & {*_RESULT_KEYS, *tasks[0].metadata}):
        raise ValueError(f"--metadata cannot set {', '.join(taken)}, which the results already use.")
    for task in tasks:
        task.metadata = task.metadata | labels
    return tasks


def only_task(args: argparse.Namespace, noise_rates: list[float]) -> Task:
    if args.basis == "XZ":
        raise ValueError(f"{args.command} takes one memory, so --basis must be X or Z.")
    task, *others = tasks_of(args, noise_rates)
    if others:
        raise ValueError(
            f"{args.command} takes one {'--p' if noise_rates[1:] else '--circuit'}, but got {1 + len(others)}."
        )
    return task
