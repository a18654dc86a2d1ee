"""Learn the probabilities of a model's errors from a file of detection events."""

import argparse
import sys

from tqdm import tqdm

from bpsf_gpu.cli.shared import output, shot_flags
from bpsf_gpu.files.output import check_outputs, replacing
from bpsf_gpu.files.text import read_circuit, read_model
from bpsf_gpu.learning.learner import Learner
from bpsf_gpu.learning.moments import CHUNK
from bpsf_gpu.reporting.formatting import learning_text

EXAMPLE = "--circuit circuit.stim --in events.b8 --out learnt.dem --json report.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shot_flags.add_files(parser, default_format="b8")
    parser.add_argument("--out", metavar="FILE", help="the learnt model (default: standard output)")
    output.add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.json == (args.out or "-") == "-":
        raise ValueError("--out and --json cannot both be standard output.")
    check_outputs([("--out", args.out or "-"), ("--json", args.json)], shot_flags.inputs_of(args))
    learner = Learner(read_circuit(args.circuit) if args.dem is None else read_model(args.dem), counts_pairs=True)
    appended = learner.observables * (args.in_includes_appended_observables or args.in_format == "dets")
    with (
        shot_flags.reading(args.input, args.in_format, learner.detectors, appended) as reader,
        tqdm(unit=" shots", disable=None, leave=False) as bar,
    ):
        for rows in reader.batches(4 * CHUNK):
            learner.add(rows)
            bar.update(len(rows))
    if not learner.shots:
        raise ValueError(f"{reader.name} holds no shots.")
    learnt = learner.probabilities()
    report = learner.report(learnt)
    with replacing(args.out) as stream:  # The model takes the old one's place only once all else has gone well.
        stream.write(f"{output.heading()}{learner.model_with(learnt)}\n".encode())
        stream.flush()
        if args.json:
            output.write_json(report, args.json)
    if args.json != "-":
        print(learning_text(report), file=sys.stderr if (args.out or "-") == "-" else sys.stdout)
