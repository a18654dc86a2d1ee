"""Show the devices found, and check each backend against the reference."""

import argparse

from bpsf_gpu.cli.shared import output, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.reporting.formatting import machine_line
from bpsf_gpu.reporting.machine import describe_machine
from bpsf_gpu.selftest import check_backend
from bpsf_gpu.version import provenance

EXAMPLE = "--backend cpu"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        choices=("auto", "cpu", "cuda"),
        default="auto",
        help="check only this one, and require it",
    )
    parser.add_argument("--device", type=int, help="the GPU's index")
    parser.add_argument("--threads", type=values.count, help="CPU threads (default: all)")
    parser.add_argument("--seed", type=int, default=0, help="of the shots")
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs([("--json", args.json)], [])
    machine = describe_machine()
    checks = {
        name: check_backend(name, args.seed, threads=args.threads, device=args.device if name == "cuda" else None)
        for name in (("cpu", "cuda") if args.backend == "auto" else (args.backend,))
    }
    lines = [machine_line(machine), *(f"{name}: {c['status']}. {c['detail']}" for name, c in checks.items())]
    output.report(args, {**provenance(args.seed), "machine": machine, "backends": checks}, "\n".join(lines))
    for name, check in checks.items():
        excused = name == "cuda" and args.backend == "auto" and not machine["gpus"] and args.device is None
        if check["status"] == "failed" or (check["status"] == "unavailable" and not excused):
            raise RuntimeError(f"The {name} backend did not pass. {check['detail']}")
