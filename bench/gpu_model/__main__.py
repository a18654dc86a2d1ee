"""Models the CUDA engine's throughput on a circuit, and says where the time goes. It needs no GPU."""

import argparse
import json
from pathlib import Path

import stim

from bench.gpu_model.cards import CARDS
from bench.gpu_model.model import predict
from bpsf_gpu.cli.shared import values
from bpsf_gpu.options import PRESETS
from bpsf_gpu.reporting.formatting import duration


def main(argv: list[str] | None = None) -> None:
    flags = argparse.ArgumentParser(prog="python -m bench.gpu_model", description=__doc__)
    flags.add_argument("--device", type=lambda name: name.upper().replace(" ", ""), choices=CARDS, default="A100")
    flags.add_argument("--circuit", type=Path, required=True, metavar="FILE", help="a Stim circuit")
    flags.add_argument("--preset", choices=PRESETS, default="balanced")
    flags.add_argument("--shots", type=values.count, default=100_000, help="to trace (default: %(default)s)")
    flags.add_argument("--json", action="store_true")
    args = flags.parse_args(argv)
    try:
        report = predict(args.device, stim.Circuit.from_file(args.circuit), {"preset": args.preset}, shots=args.shots)
    except (OSError, ValueError) as error:
        flags.error(str(error))
    if args.json:
        return print(json.dumps(report, indent=1))
    print(f"Every figure is modelled, for one {args.device}. None was measured.")
    for name, way in report["ways_in"].items():
        print(f"\n{name}: {way['shots_per_second']:,.0f} shots a second, in batches of up to {way['largest_batch']:,}")
        print(*(f"  {share:6.1%}  {part}" for part, share in way["share_of_the_gpus_time"].items()), sep="\n")
    print(f"\nThe slowest of {args.shots:,} shots takes {duration(report['slowest_shot_seconds'])}.\n\nIt assumes:")
    print(*(f"  {line}" for line in report["assumptions"]), sep="\n")


if __name__ == "__main__":
    main()
