"""Compare decoders' failures, throughput and latency on the same shots."""

import argparse
import secrets

from bpsf_gpu.cli import common
from bpsf_gpu.experiments import plots
from bpsf_gpu.experiments.benchmark import benchmark
from bpsf_gpu.experiments.contestants import CONTESTANTS, DEFAULT_NAMES
from bpsf_gpu.experiments.formatting import benchmark_text


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in CONTESTANTS:
            raise argparse.ArgumentTypeError(f"unknown decoder {name!r}; expected some of {', '.join(CONTESTANTS)}")
    return names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_task_flags(parser)
    parser.add_argument(
        "--decoders",
        type=_names,
        metavar="A,B,...",
        help=f"{', '.join(CONTESTANTS)}. Default: bpsf and every BP-OSD that can run. Ratios are to the first.",
    )
    parser.add_argument("--shots", "--max-shots", type=common.count, default=100_000, help="default: %(default)s")
    parser.add_argument(
        "--seconds",
        "--max-seconds",
        type=common.seconds,
        default=20.0,
        help="for each decoder; a slow one takes a prefix of the shots (default: %(default)s)",
    )
    parser.add_argument("--latency-shots", type=common.count, default=2_000, help="default: %(default)s")
    parser.add_argument("--plot", metavar="FILE", help="draw failure rate against time a shot")
    common.add_decoder_flags(parser, threads=1)
    common.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    common.check_writable(args.json, args.plot)
    if args.plot:
        plots.check_drawable(args.plot)
    task, *others = common.tasks_of(args)
    if others:
        raise ValueError(f"bench takes one --p, but got {1 + len(others)}.")
    contestants = {name: CONTESTANTS[name] for name in args.decoders or DEFAULT_NAMES}
    if "bpsf" in contestants:
        contestants["bpsf"] = contestants["bpsf"].but(preset=args.preset, **common.options_of(args))
    with common.progress_bar(task.label) as show:
        report = benchmark(
            task,
            contestants,
            shots=args.shots,
            seconds=args.seconds,
            latency_shots=args.latency_shots,
            seed=secrets.randbits(32) if args.seed is None else args.seed,
            placement=common.placement_of(args),
            optional=() if args.decoders else DEFAULT_NAMES[1:],
            on_progress=show,
        )
    common.report(args, report, benchmark_text(report))
    if args.plot:
        plots.draw([plots.benchmark_panel(report)], args.plot)
