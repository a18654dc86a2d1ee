"""Decodes the suite's circuits on one core, alone or beside a git revision on the same shots.

Beside a revision, it exits with 1 if any circuit really fails more often, or takes over 1.15 times as long.
"""

import argparse
import itertools
import json
import re
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bench.common import SEED
from bench.suite import report, revisions, verdict
from bench.suite.cases import HELD_OUT, MIN_FAILURES, TUNING, Case, model_of
from bench.suite.shots import recorded, sample
from bpsf_gpu.cli.shared import values
from bpsf_gpu.reporting.machine import describe_machine

_CLEARLY = 1e-6  # Heavier by more than rounding.
_TURNS, _QUICK = 6, 0.1


def measure(case: Case, args: argparse.Namespace, installed: Path | None) -> dict[str, Any] | None:
    if (source := case.source(args.circuits)) is None:
        print(f"{case.name} is not in {args.circuits}")
        return None
    dem, count = model_of(source), max(round(case.shots * args.scale), _TURNS)
    is_recorded = case.name == "sycamore"
    shots = recorded(args.circuits / case.name, dem, count) if is_recorded else sample(source, dem, count, args.seed)
    count, keywords = len(shots.syndromes), {"preset": args.preset}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dem.to_file(folder / "model.dem")
        np.save(folder / "syndromes.npy", shots.syndromes)
        np.save(folder / "observables.npy", shots.observables)
        contenders = [revisions.Contender(None, folder, keywords | dict(args.option))]
        contenders += [revisions.Contender(installed, folder, keywords)] if installed else []
        for start, stop in itertools.pairwise(count * turn // _TURNS for turn in range(_TURNS + 1)):
            for contender in contenders:
                contender.decode(start, stop)
        ours, *others = (contender.finish() for contender in contenders)

    wrong, seconds = ours["wrong"], contenders[0].seconds
    entry = {"name": case.name, "for_failures": case.for_failures, "shots": count, "failures": int(wrong.sum())}
    avoidable = None if shots.weights is None else int((ours["weights"] > shots.weights[wrong] + _CLEARLY).sum())
    entry |= {"seconds": sum(seconds), "avoidable": avoidable}
    if others:
        entry["against"] = compared(wrong, seconds, others[0]["wrong"], contenders[1].seconds)
    print(" | ".join(report.cells(entry, bool(others))), flush=True)
    if case.for_failures and args.scale >= 1 and max(each["wrong"].sum() for each in (ours, *others)) < MIN_FAILURES:
        print(f"{case.name} has too few failures to judge by. Give it more shots, or a noisier twin.")
    return entry


def compared(ours: np.ndarray, our_seconds: list[float], theirs: np.ndarray, seconds: list[float]) -> dict[str, Any]:
    only_ours, only_theirs = int((ours & ~theirs).sum()), int((theirs & ~ours).sum())
    return {
        "failures": int(theirs.sum()),
        "only_ours": only_ours,
        "only_theirs": only_theirs,
        "verdict": verdict.of_failures(only_ours, only_theirs),
        "seconds": sum(seconds),
        "is_slower": verdict.is_slower(our_seconds, seconds),
    }


def losses(entries: list[dict[str, Any]]) -> list[str]:
    return [e["name"] for e in entries if e["against"]["verdict"] == "WORSE" or e["against"]["is_slower"]]


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(prog="python -m bench.suite", description=__doc__)
    flags.add_argument("--against", metavar="REVISION", help="also decode with this git revision")
    flags.add_argument("--circuits", type=Path, default=Path("../shared/circuits"), help="default: %(default)s")
    flags.add_argument("--only", default="", metavar="PATTERN", help="the circuits whose names match")
    flags.add_argument("--scale", type=float, default=1, help="multiplies the shots (default: %(default)s)")
    flags.add_argument("--quick", action="store_const", const=_QUICK, dest="scale", help="a tenth of the shots")
    flags.add_argument("--seed", type=int, default=SEED, help="default: %(default)s")
    flags.add_argument("--preset", default="balanced", help="default: %(default)s")
    flags.add_argument(
        "--option", type=values.option, action="append", default=[], help="NAME=VALUE, for this checkout"
    )
    flags.add_argument("--json", type=Path, metavar="FILE", help="write the results here")
    return flags


def main(argv: list[str] | None = None) -> int:
    args = parser().parse_args(argv)
    commit = args.against and revisions.commit_of(args.against)
    installed = revisions.build(commit) if commit else None
    results: dict[str, Any] = {
        "machine": describe_machine(),
        "against": commit,
        "preset": args.preset,
        "seed": args.seed,
    }
    for half, cases in ("tuning", TUNING), ("held_out", HELD_OUT):
        print(f"\n{half.replace('_', ' ')}\n{' | '.join(report.header(bool(commit)))}")
        chosen = (case for case in cases if re.search(args.only, case.name))
        results[half] = [entry for case in chosen if (entry := measure(case, args, installed))]
    if args.json:
        args.json.write_text(json.dumps(results, indent=1) + "\n")
    entries = results["tuning"] + results["held_out"]
    if not commit or not entries:
        return 0
    mean = statistics.geometric_mean(entry["seconds"] / entry["against"]["seconds"] for entry in entries)
    print(
        f"\nThe geometric mean of the time is {mean:.2f} of {commit}'s. Losses: {', '.join(losses(entries)) or 'none'}."
    )
    return int(bool(losses(entries)))


if __name__ == "__main__":
    sys.exit(main())
