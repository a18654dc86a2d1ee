"""Runs the commands behind the results in bench/results.

python -m bench.record --circuits FOLDER [NAME ...]

FOLDER holds the published circuits that docs/accuracy.md lists. With no NAME, everything runs, for about four hours.
"""

import argparse
import tempfile
from pathlib import Path

import stim

from bpsf_gpu import codes
from bpsf_gpu.cli import main as bpsf
from bpsf_gpu.experiments.paper import EXPERIMENTS

RESULTS = Path(__file__).parent / "results"
_OURS = "bpsf,bpsf-accurate"
_MATCHING = f"{_OURS},pymatching,pymatching-correlated"
_BP_OSD = "--decoders bpsf,ldpc-bposd --latency-shots 100"
# BP-OSD has to fail often in the time that it gets. So p is high, and the largest codes have few rounds.
_CIRCUITS = dict.fromkeys(codes.NAMES, "--p 0.005") | {
    "bb288": "--p 0.007 --rounds 4",
    "gb254": "--p 0.005 --rounds 3",
    "shyps225": "--p 0.003",
}

BENCHES = {
    "bb144_p0.003": f"--decoders {_OURS},bpsf-paper,ldpc-bposd,ldpc-bplsd,relay-bp --shots 4e5 --seconds 280",
    "bb144_p0.001": "--decoders bpsf,ldpc-bposd,relay-bp --shots 1e6 --seconds 15",
    "bb144_both_bases_p0.003": "--decoders bpsf,relay-bp --shots 1e6 --seconds 45 --latency-shots 20",
    "shyps225_p0.002": f"--decoders {_OURS} --shots 2e4 --seconds 300 --latency-shots 20",
    "bb72_si1000_p0.002": f"--decoders {_OURS} --shots 6e4 --seconds 300 --latency-shots 20",
    "color5_si1000_p0.002": f"--decoders {_OURS} --shots 1e5 --seconds 120 --latency-shots 20",
    "color5_si1000_p0.002-tesseract": "--decoders bpsf-accurate,tesseract --shots 1e4 --seconds 1200 --latency-shots 2",
    "surface5": f"--decoders {_MATCHING} --shots 2e5 --seconds 90 --latency-shots 20",
    "surface9": f"--decoders {_MATCHING} --shots 2e4 --seconds 400 --latency-shots 20",
}
_PAPER_SECONDS = {
    "capacity-coprime154": 240,
    "circuit-bb144": 600,
    "circuit-bb288": 400,
    "circuit-coprime126": 300,
    "circuit-coprime154": 300,
    "circuit-bb72": 200,
    "circuit-shyps225": 200,
    "serial-iterations": 150,
    "latency-size": 150,
    "bposd-iterations": 300,
}


def _surface_code(distance: int) -> stim.Circuit:
    noises = ["after_clifford_depolarization", "after_reset_flip_probability"]
    noises += ["before_measure_flip_probability", "before_round_data_depolarization"]
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=distance, **dict.fromkeys(noises, 0.005)
    )


def commands(circuits: Path, scratch: Path) -> dict[str, list[str]]:
    for distance in (5, 9):
        _surface_code(distance).to_file(scratch / f"surface{distance}.stim")
    found = {}
    for name, flags in BENCHES.items():
        circuit = (scratch if name.startswith("surface") else circuits) / f"{name.partition('-')[0]}.stim"
        found[name] = ["bench", "--circuit", str(circuit), *flags.split()]
    both_bases = str(circuits / "bb144_both_bases_p0.003.stim")
    found["both-bases-rate"] = ["simulate", "--circuit", both_bases, "--max-shots", "1e6", "--threads", "1"]
    for code, noise in _CIRCUITS.items():
        capacity_p = 0.015 if code == "shyps225" else 0.06
        capacity = f"bench --code {code} --noise code-capacity --p {capacity_p} {_BP_OSD} --shots 1e5 --seconds 10"
        found[f"{code}-capacity"] = capacity.split()
        found[f"{code}-circuit"] = f"bench --code {code} {noise} {_BP_OSD} --shots 3000 --seconds 100".split()
    found = {name: [*words, "--json", str(RESULTS / f"{name}.json")] for name, words in found.items()}
    for name in EXPERIMENTS:
        budget = str(_PAPER_SECONDS.get(name, 60))
        found[name] = ["reproduce", name, "--seconds", budget, "--out", str(RESULTS / "paper")]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--circuits", type=Path, required=True)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        known = commands(args.circuits, Path(scratch))
        for name in args.names or known:
            if code := bpsf([*known[name], "--backend", "cpu", "--seed", "2026"]):
                raise SystemExit(code)


if __name__ == "__main__":
    main()
