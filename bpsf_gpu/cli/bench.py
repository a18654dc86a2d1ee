"""Compare decoders' failures, throughput and latency on the same shots."""

import argparse
from typing import Any

from bpsf_gpu.benchmark.contestants import CONTESTANTS, DEFAULT_NAMES
from bpsf_gpu.benchmark.race import benchmark
from bpsf_gpu.cli.shared import decoder_flags, output, task_flags, values
from bpsf_gpu.files.output import check_outputs
from bpsf_gpu.progress import progress_bar
from bpsf_gpu.reporting import panels, plots
from bpsf_gpu.reporting.formatting import benchmark_text

EXAMPLE = "--code bb72 --p 0.003 --seconds 5"


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in CONTESTANTS:
            raise argparse.ArgumentTypeError(f"unknown decoder {name!r}; expected some of {', '.join(CONTESTANTS)}")
    return names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task_flags.add(parser)
    parser.add_argument(
        "--decoders",
        type=_names,
        metavar="A,B,...",
        help=f"{', '.join(CONTESTANTS)}. Default: bpsf and every BP-OSD that can run. Ratios are to the first.",
    )
    parser.add_argument("--shots", "--max-shots", type=values.count, default=100_000, help="the most for each decoder")
    parser.add_argument(
        "--seconds",
        "--max-seconds",
        type=values.seconds,
        default=20.0,
        help="for each decoder; a slow one takes a prefix of the shots (default: %(default)s)",
    )
    parser.add_argument("--latency-shots", type=values.count, default=2_000, help="timed one at a time")
    parser.add_argument("--plot", metavar="FILE", help="draw failure rate against time a shot")
    decoder_flags.add(parser, threads=1)
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs([("--json", args.json), ("--plot", args.plot)], task_flags.inputs_of(args))
    if args.plot:
        plots.check_drawable(args.plot)
    decoder_flags.draw_seed(args)
    task = task_flags.only_task(args, task_flags.rates_of(args))
    contestants = {name: CONTESTANTS[name] for name in args.decoders or DEFAULT_NAMES}
    if "bpsf" in contestants:
        contestants["bpsf"] = contestants["bpsf"].but(preset=args.preset, **decoder_flags.options_of(args))

    def finish(report: dict[str, Any]) -> None:
        output.report(args, report, benchmark_text(report))
        if args.plot:
            plots.draw([panels.benchmark_panel(report)], args.plot)

    with progress_bar(task.label) as show:
        report = benchmark(
            task,
            contestants,
            shots=args.shots,
            seconds=args.seconds,
            latency_shots=args.latency_shots,
            seed=args.seed,
            placement=decoder_flags.placement_of(args),
            optional=() if args.decoders else DEFAULT_NAMES[1:],
            on_progress=show,
            on_interrupt=finish,
        )
    finish(report)
