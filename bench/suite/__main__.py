"""Decodes the suite's circuits on one core, alone or beside a git revision on the same shots."""

import argparse
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bench.common import SEED
from bench.suite import report, revisions
from bench.suite.cases import HELD_OUT, TUNING, Case, model_of
from bench.suite.shots import sample
from bpsf_gpu.cli.shared import values
from bpsf_gpu.reporting.machine import describe_machine

_CLEARLY = 1e-6  # Heavier by more than rounding.


def measure(case: Case, args: argparse.Namespace, installed: Path | None) -> dict[str, Any] | None:
    if (source := case.source(args.circuits)) is None:
        print(f"{case.name} is not in {args.circuits}")
        return None
    dem, count = model_of(source), max(round(case.shots * args.scale), 1)
    shots, keywords = sample(source, dem, count, args.seed), {"preset": args.preset}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dem.to_file(folder / "model.dem")
        np.save(folder / "syndromes.npy", shots.syndromes)
        np.save(folder / "observables.npy", shots.observables)
        ours = revisions.contend(None, folder, keywords | dict(args.option))
        theirs = installed and revisions.contend(installed, folder, keywords)
    wrong = ours["wrong"]
    entry = {"name": case.name, "shots": count, "failures": int(wrong.sum()), "seconds": float(ours["seconds"])}
    entry["avoidable"] = (
        None if shots.weights is None else int((ours["weights"] > shots.weights[wrong] + _CLEARLY).sum())
    )
    if theirs:
        failures = int(theirs["wrong"].sum())
        entry["against"] = {"failures": failures, "seconds": float(theirs["seconds"])}
    print(" | ".join(report.cells(entry)), flush=True)
    return entry


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(prog="python -m bench.suite", description=__doc__)
    flags.add_argument("--against", metavar="REVISION", help="also decode with this git revision")
    flags.add_argument("--circuits", type=Path, default=Path("../shared/circuits"), help="default: %(default)s")
    flags.add_argument("--only", default="", metavar="PATTERN", help="the circuits whose names match")
    flags.add_argument("--scale", type=float, default=1, help="multiplies the shots (default: %(default)s)")
    flags.add_argument("--seed", type=int, default=SEED, help="default: %(default)s")
    flags.add_argument("--preset", default="balanced", help="default: %(default)s")
    flags.add_argument(
        "--option", type=values.option, action="append", default=[], help="NAME=VALUE, for this checkout"
    )
    flags.add_argument("--json", type=Path, metavar="FILE", help="write the results here")
    return flags


def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    commit = args.against and revisions.commit_of(args.against)
    installed = revisions.build(commit) if commit else None
    results = {"machine": describe_machine(), "against": commit, "preset": args.preset, "seed": args.seed}
    for half, cases in ("tuning", TUNING), ("held_out", HELD_OUT):
        print(f"\n{half.replace('_', ' ')}\n{' | '.join(report.header(commit))}")
        chosen = (case for case in cases if re.search(args.only, case.name))
        results[half] = [entry for case in chosen if (entry := measure(case, args, installed))]
    if args.json:
        args.json.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
