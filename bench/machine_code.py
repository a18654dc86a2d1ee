"""Compiles the CUDA kernels with NVRTC, as CuPy would, and reads their cost off the machine code.

Needs no GPU. Run `python -m bench.machine_code`, which writes bench/results/machine-code.json.
"""

import dataclasses
import importlib
import importlib.metadata
import io
import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.plan import Device, Plan, tiles_and_plan
from bpsf_gpu.backends.cuda.source import OPTIONS, specialise
from bpsf_gpu.backends.cuda.tiles import WARP, Tiles

# On a real GPU the backend asks the driver for these limits.
DEVICES = {
    70: Device("V100", 70, 80, 96 << 10, 96 << 10, 2048),
    75: Device("T4", 75, 40, 64 << 10, 64 << 10, 1024),
    80: Device("A100", 80, 108, 163 << 10, 164 << 10, 2048),
    90: Device("H100", 90, 132, 227 << 10, 228 << 10, 2048),
}
_REGISTERS = 65_536
_ACCESS_BYTES = {"U8": 1, "S8": 1, "U16": 2, "S16": 2, "64": 8, "128": 16}


@dataclasses.dataclass(frozen=True)
class Compiled:
    tiles: Tiles
    plan: Plan
    cubin: bytes
    log: str
    registers: dict[str, int]
    spilled_bytes: int  # Stack frames count too.

    def resident(self, kernel: str) -> int:
        """Blocks on a multiprocessor. Registers are handed out eight a thread at a time."""
        return min(self.plan.resident, _REGISTERS // (-(-self.registers[kernel] // 8) * 8 * self.plan.threads))


def devices() -> dict[int, Device]:
    """Those that the installed NVRTC can build for, and its newest architecture."""
    discovery.load_nvrtc()
    supported = importlib.import_module("cupy_backends.cuda.libs.nvrtc").getSupportedArchs()
    newest = Device("newest", max(supported), 48, 99 << 10, 100 << 10, 1536)
    return {sm: device for sm, device in DEVICES.items() if sm in supported} | {newest.architecture: newest}


def compile_for(decoder: Decoder, device: Device) -> Compiled:
    graph, tables = decoder._core.problem.graph, decoder._core.problem.tables
    tiles, plan = tiles_and_plan(graph, tables, device)
    discovery.load_nvrtc()
    compiler, log = importlib.import_module("cupy.cuda.compiler"), io.StringIO()
    # CuPy adds the first three options itself.
    added = ("-ftz=true", f"-arch=sm_{device.architecture}", "--device-as-default-execution-space", "-Xptxas=-v")
    program = compiler._NVRTCProgram(specialise(graph, tables, tiles, plan).source, method="cubin")
    cubin, _ = program.compile(OPTIONS + added, log)
    text = log.getvalue()
    registers = {name: int(n) for name, n in re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", text, re.S)}
    spilled = sum(map(int, re.findall(r"(\d+) bytes (?:stack frame|spill)", text)))
    return Compiled(tiles, plan, cubin, text, registers, spilled)


def tile_loop(compiled: Compiled) -> list[str]:
    """The chain kernel's loop over tiles: the shortest loop that holds every edge's sign shift."""
    files = importlib.metadata.files("nvidia-cuda-nvdisasm") or []
    disassembler = next(file for file in files if file.name == "nvdisasm").locate()
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(compiled.cubin + b"\0")  # CuPy drops the last byte.
        text = subprocess.check_output([str(disassembler), "-c", file.name], text=True, stderr=subprocess.DEVNULL)
    instructions: list[str] = []
    labels, loops = {}, []
    for line in text.split("\n.text.chains:")[1].split("//-----")[0].splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(instructions)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(.*);", line):
            instructions.append(instruction[1])
            if (target := re.search(r"BRA.*`\((\.L\w+)\)", line)) and target[1] in labels:
                loops.append(instructions[labels[target[1]] :])
    return min((loop for loop in loops if sum("IABS" in i for i in loop) >= compiled.tiles.edges), key=len)


def _bytes_moved(loop: list[str], opcodes: str) -> int:
    accesses = [match[1] for i in loop if (match := re.search(rf"\b(?:{opcodes})((?:\.\w+)*) ", i))]
    return sum(next((_ACCESS_BYTES[s] for s in a.split(".") if s in _ACCESS_BYTES), 4) for a in accesses)


def bank_passes(tiles: Tiles) -> float:
    """How many passes shared memory needs, on average, for one warp's access to the posteriors."""
    accesses = (tiles.variables // 2).transpose(0, 2, 1).reshape(-1, WARP)
    return float(np.mean([np.bincount(np.unique(words) % 32).max() for words in accesses]))


def measure(decoder: Decoder, device: Device) -> dict[str, Any]:
    compiled = compile_for(decoder, device)
    edges, plan = compiled.tiles.edges, compiled.plan
    resident = min(compiled.resident("first_pass"), compiled.resident("chains"))
    figures: dict[str, Any] = {
        "device": device.name,
        "architecture": device.architecture,
        "registers": compiled.registers,
        "spilled_bytes": compiled.spilled_bytes,
        "threads": plan.threads,
        "state_is_shared": plan.state_is_shared,
        "shared_bytes": plan.shared_bytes,
        "resident_runs": resident,
        "occupancy": resident * plan.threads / device.threads_per_multiprocessor,
        "slots_per_edge": compiled.tiles.variables.size / len(decoder._core.problem.graph.checks.index),
        "bank_passes": bank_passes(compiled.tiles),
    }
    if device.architecture < 75:  # The disassembler on PyPI starts at sm_75.
        return figures
    loop = tile_loop(compiled)
    return figures | {
        "instructions_per_edge": len(loop) / edges,
        "shared_bytes_per_edge": _bytes_moved(loop, "LDS|STS|ATOMS") / edges,
        "global_bytes_read_per_edge": _bytes_moved(loop, "LDG|LD") / edges,
        "global_bytes_written_per_edge": _bytes_moved(loop, "STG|ST|ATOMG|REDG?") / edges,
    }


def main() -> None:
    circuit = codes.memory_circuit("bb144", 0.003)
    # Only without solves do chains run on the device.
    rows = [
        {
            "preset": preset,
            **measure(Decoder.from_stim_circuit(circuit, preset=preset, solves=0, backend="reference"), device),
        }
        for preset in ("balanced", "paper")
        for device in devices().values()
    ]
    report = json.dumps({"nvrtc": ".".join(map(str, discovery.load_nvrtc())), "rows": rows}, indent=1)
    (Path(__file__).parent / "results" / "machine-code.json").write_text(report + "\n")
    print(report)


if __name__ == "__main__":
    main()
