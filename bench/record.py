"""Runs the commands behind the results in bench/results.

python -m bench.record --circuits FOLDER [NAME ...]

FOLDER holds the published circuits that docs/accuracy.md lists. With no NAME, everything runs, for about two hours.
"""

import argparse
import tempfile
from pathlib import Path

from bench.common import RESULTS, SEED, surface_code
from bpsf_gpu import codes
from bpsf_gpu.cli import main as bpsf
from bpsf_gpu.paper import EXPERIMENTS

_OURS = "bpsf,bpsf-accurate"
_MATCHING = f"{_OURS},pymatching,pymatching-correlated"
_BP_OSD = "--decoders bpsf,ldpc-bposd --latency-shots 2"
# BP-OSD has to fail often in the time that it gets. So p is high, and the largest codes have few rounds.
_CIRCUITS = dict.fromkeys(codes.NAMES, "--p 0.005") | {
    "bb288": "--p 0.007 --rounds 4",
    "gb254": "--p 0.005 --rounds 3",
    "shyps225": "--p 0.003",
}

_FEW = "--latency-shots 20"
BENCHES = {
    "bb144_p0.003": f"--decoders {_OURS},bpsf-paper,ldpc-bposd,ldpc-bplsd,relay-bp --shots 1e6 --seconds 45",
    "bb144_p0.001": f"--decoders bpsf,ldpc-bposd,relay-bp --shots 2e6 --seconds 10 {_FEW}",
    "surface5": f"--decoders {_MATCHING} --shots 1e5 --seconds 10 {_FEW}",
    "surface9": f"--decoders {_MATCHING} --shots 5e4 --seconds 15 {_FEW}",
    "surface11": f"--decoders bpsf,pymatching,pymatching-correlated --shots 3e5 --seconds 10 {_FEW}",
}
_BOTH_BASES = "--code bb144 --both-bases --p 0.001 --max-seconds 300"
_SURFACE_NOISE = {5: 0.005, 9: 0.005, 11: 0.001}
_PAPER_SECONDS = {
    "capacity-coprime154": 120,
    "circuit-bb144": 360,
    "circuit-bb288": 240,
    "circuit-coprime126": 150,
    "circuit-coprime154": 150,
    "circuit-bb72": 100,
    "circuit-shyps225": 100,
    "serial-iterations": 90,
    "latency-size": 90,
    "bposd-iterations": 150,
}


def commands(circuits: Path, scratch: Path) -> dict[str, list[str]]:
    for distance, p in _SURFACE_NOISE.items():
        surface_code(distance, distance, p).to_file(scratch / f"surface{distance}.stim")
    found = {}
    for name, flags in BENCHES.items():
        circuit = (scratch if name.startswith("surface") else circuits) / f"{name.partition('-')[0]}.stim"
        found[name] = ["bench", "--circuit", str(circuit), *flags.split()]
    simulate, one_basis = ["simulate", "--threads", "1"], str(circuits / "bb144_p0.001.stim")
    found["bb144_p0.001-rate"] = [*simulate, "--circuit", one_basis, "--max-shots", "1.5e8"]
    found["bb144_both_bases_p0.001-rate"] = [*simulate, *_BOTH_BASES.split()]
    for code, noise in _CIRCUITS.items():
        capacity_p = 0.015 if code == "shyps225" else 0.06
        capacity = f"bench --code {code} --noise code-capacity --p {capacity_p} {_BP_OSD} --shots 1e5 --seconds 3"
        found[f"{code}-capacity"] = capacity.split()
        found[f"{code}-circuit"] = f"bench --code {code} {noise} {_BP_OSD} --shots 3000 --seconds 10".split()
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
            if code := bpsf([*known[name], "--backend", "cpu", "--seed", str(SEED)]):
                raise SystemExit(code)


if __name__ == "__main__":
    main()
