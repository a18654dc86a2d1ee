"""Compiles the CUDA kernels with NVRTC, as CuPy would, and reads their cost off the machine code.

Needs no GPU. Run `python -m bench.machine_code`, which writes bench/results/machine-code.json.
"""

import dataclasses
import functools
import importlib
import io
import json
import re
from typing import Any

from bench.common import RESULTS, pipeline_of
from bench.sass import Instruction, bytes_moved, read_kernel, split_at_loop
from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends.cuda import discovery, stages
from bpsf_gpu.backends.cuda.plan import Device, Plan, tiles_and_plan
from bpsf_gpu.backends.cuda.source import specialise
from bpsf_gpu.backends.cuda.text import OPTIONS
from bpsf_gpu.backends.cuda.tiles import WARP, Tiles
from bpsf_gpu.graph.graph import Graph

# On a real GPU the backend asks the driver for these limits.
DEVICES = {
    70: Device("V100", 70, 80, 96 << 10, 96 << 10, 2048),
    75: Device("T4", 75, 40, 64 << 10, 64 << 10, 1024),
    80: Device("A100", 80, 108, 163 << 10, 164 << 10, 2048),
    89: Device("RTX 4090", 89, 128, 99 << 10, 100 << 10, 1536),
    90: Device("H100", 90, 132, 227 << 10, 228 << 10, 2048),
}
_REGISTERS = 65_536


@dataclasses.dataclass(frozen=True)
class Compiled:
    cubin: bytes
    log: str
    registers: dict[str, int]
    spilled_bytes: int  # Stack frames count too.

    def resident(self, kernel: str, threads: int) -> int:
        """Blocks on a multiprocessor, as far as registers allow. They are handed out eight a thread at a time."""
        return _REGISTERS // (-(-self.registers[kernel] // 8) * 8 * threads)


def devices() -> dict[int, Device]:
    """Those that the installed NVRTC can build for, and its newest architecture."""
    discovery.load_nvrtc()
    supported = importlib.import_module("cupy_backends.cuda.libs.nvrtc").getSupportedArchs()
    newest = Device("newest", max(supported), 48, 99 << 10, 100 << 10, 1536)
    return {sm: device for sm, device in DEVICES.items() if sm in supported} | {newest.architecture: newest}


@functools.lru_cache(4)
def compile_text(source: str, device: Device, to_ptx: bool = False) -> Compiled:
    """`to_ptx` stops before the assembler, which takes most of the time. PTX then stands in for the cubin."""
    discovery.load_nvrtc()
    compiler, log = importlib.import_module("cupy.cuda.compiler"), io.StringIO()
    target, method = ("compute", "ptx") if to_ptx else ("sm", "cubin")
    by_cupy = ("-ftz=true", f"-arch={target}_{device.architecture}", "--device-as-default-execution-space")
    cubin, _ = compiler._NVRTCProgram(source, method=method).compile(
        (*OPTIONS, *by_cupy, "-Xptxas=-v", "-lineinfo"), log
    )
    text = log.getvalue()
    registers = {name: int(n) for name, n in re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", text, re.S)}
    return Compiled(cubin, text, registers, sum(map(int, re.findall(r"(\d+) bytes (?:stack frame|spill)", text))))


def compile_for(decoder: Decoder, device: Device, for_latency: bool = False) -> tuple[Compiled, Tiles, Plan]:
    graph, tables = pipeline_of(decoder).compiled.plan.graph, pipeline_of(decoder).compiled.plan.bp
    tiles, plan = tiles_and_plan(graph, tables, device, for_latency=for_latency)
    return compile_text(specialise(graph, tables, tiles, plan).source, device), tiles, plan


def sweep_of(
    kernel: list[Instruction], graph: Graph, tiles: Tiles, plan: Plan
) -> list[tuple[float, list[Instruction]]]:
    """Each part of a sweep, with the number of times that a warp runs it. A thread takes eight variables a turn."""
    tile, layer = split_at_loop(kernel, "update_checks")

    def over(variables: int, function: str) -> tuple[float, list[Instruction]]:
        loop = split_at_loop(kernel, function)[0]
        if any("update_checks" in each.functions for each in loop):  # Its own loop is unrolled whole.
            return plan.threads / WARP, [each for each in loop if function in each.functions]
        return variables / 8 / WARP, loop

    parts = [(len(tiles.checks), tile), ((len(tiles.layer_tiles) - 1) * plan.threads / WARP, layer)]
    if not any(
        "update_decisions" in each.functions for each in kernel
    ):  # A trial's thread takes four variables a turn.
        return [*parts, over(2 * graph.num_variables, "update_biases")]
    return [*parts, over(graph.num_variables, "update_biases"), over(graph.num_decided, "update_decisions")]


def measure(decoder: Decoder, device: Device) -> dict[str, Any]:
    """The first pass, whose sweep the chains on the whole graph share."""
    graph = pipeline_of(decoder).compiled.plan.graph
    compiled, tiles, plan = compile_for(decoder, device)
    figures: dict[str, Any] = {
        "device": device.name,
        "architecture": device.architecture,
        "registers": compiled.registers["first_pass"],
        "spilled_bytes": compiled.spilled_bytes,
        "threads": plan.threads,
        "state_is_shared": plan.state_is_shared,
        "shared_bytes": plan.shared_bytes,
        "resident_runs": plan.runs * min(plan.resident, compiled.resident("first_pass", plan.threads)),
    }
    if device.architecture < 75:  # The disassembler on PyPI starts at sm_75.
        return figures
    loops = sweep_of(read_kernel(compiled.cubin, "first_pass"), graph, tiles, plan)
    share = WARP / (len(graph.checks.index) * plan.runs)
    return figures | {
        "instructions_per_edge": share * sum(turns * len(body) for turns, body in loops),
        "bytes_written_per_edge": share * sum(turns * bytes_moved(body, "STG|ST|ATOMG|REDG?") for turns, body in loops),
    }


def main() -> None:
    circuit = codes.memory_circuit("bb144", 0.003)
    rows = [
        {"preset": preset, **measure(Decoder.from_stim_circuit(circuit, preset=preset, backend="reference"), device)}
        for preset in ("balanced", "paper")
        for device in devices().values()
    ]
    search = compile_text(stages.search_text(), DEVICES[80])
    report = {
        "nvrtc": ".".join(map(str, discovery.load_nvrtc())),
        "search": {"registers": search.registers, "spilled_bytes": search.spilled_bytes},
        "rows": rows,
    }
    (RESULTS / "machine-code.json").write_text(json.dumps(report, indent=1) + "\n")


if __name__ == "__main__":
    main()
