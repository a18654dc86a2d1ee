"""Reads a kernel's machine code, and finds its loops by the source that they came from."""

import dataclasses
import functools
import importlib.metadata
import re
import subprocess
import tempfile
from pathlib import Path

from bpsf_gpu.backends.cuda.text import file_text

_ACCESS_BYTES = {"U8": 1, "S8": 1, "U16": 2, "S16": 2, "64": 8, "128": 16}


@dataclasses.dataclass(frozen=True)
class Instruction:
    text: str
    functions: frozenset[str]  # Those of the source that it was inlined from.
    loop_start: int | None  # Where it jumps to, if that is backwards.


@functools.cache
def _function_at(file: str, line: int) -> str:
    names = re.findall(r"__device__[^(]*?(\w+)\(", "\n".join(file_text(file).splitlines()[:line]))
    return names[-1] if names else ""


@functools.lru_cache(2)
def _disassemble(cubin: bytes) -> str:
    files = importlib.metadata.files("nvidia-cuda-nvdisasm") or []
    disassembler = str(next(file for file in files if file.name == "nvdisasm").locate())
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(cubin + b"\0")  # CuPy drops the last byte.
        return subprocess.check_output([disassembler, "-c", "-gi", file.name], text=True, stderr=subprocess.DEVNULL)


def read_kernel(cubin: bytes, kernel: str) -> list[Instruction]:
    """`cubin` must have been compiled with -lineinfo."""
    found: list[Instruction] = []
    labels: dict[str, int] = {}
    functions, is_new = set[str](), True
    for line in _disassemble(cubin).split(f"\n.text.{kernel}:")[1].split("//-----")[0].splitlines():
        if "//## File" in line:
            places = re.findall(r'(cuda/(?:int8|int16)/\w+\.cu)", line (\d+)', line)
            functions = (set() if is_new else functions) | {_function_at(file, int(n)) for file, n in places}
            is_new = False
        elif label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(found)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(.*);", line):
            target = re.search(r"BRA.*`\((\.L\w+)\)", line)
            found.append(Instruction(instruction[1], frozenset(functions), labels.get(target[1]) if target else None))
            is_new = True
    return found


def bytes_moved(instructions: list[Instruction], opcodes: str) -> int:
    accesses = [match[1] for each in instructions if (match := re.search(rf"\b(?:{opcodes})((?:\.\w+)*) ", each.text))]
    return sum(next((_ACCESS_BYTES[s] for s in access.split(".") if s in _ACCESS_BYTES), 4) for access in accesses)


def split_at_loop(kernel: list[Instruction], function: str) -> tuple[list[Instruction], list[Instruction]]:
    """Returns the shortest loop that holds most of a function, and the rest of that function.

    Both leave out `note_changes`, which runs only for the few decisions that change.
    """
    counted = [i for i, each in enumerate(kernel) if "note_changes" not in each.functions]
    own = [i for i in counted if function in kernel[i].functions]
    loops = (range(each.loop_start, i + 1) for i, each in enumerate(kernel) if each.loop_start is not None)
    loop = min((loop for loop in loops if 2 * sum(i in loop for i in own) > len(own)), key=len)
    return [kernel[i] for i in counted if i in loop], [kernel[i] for i in own if i not in loop]
