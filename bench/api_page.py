"""Writes docs/api.md from the docstrings. Run `python -m bench.api_page`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpsf_gpu
from bpsf_gpu.windows.run import WindowRun

PAGE = Path(__file__).parents[1] / "docs/api.md"
_INTRODUCTION = """# API reference

`python -m bench.api_page` writes this page from the docstrings. [Python interface](python.md) is the guide, and
[Integrations](integrations.md) has the adapters."""


def _parameters(function: Any) -> str:
    """Without their types, which each version of Python prints in its own way."""
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def _markdown(paragraph: str) -> str:
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    heading, _, entries = paragraph.partition("\n")
    if heading in ("Args:", "Attributes:"):
        return re.sub(r"^(\S[^:]*):", r"- `\1`:", textwrap.dedent(entries), flags=re.M).replace("\n    ", "\n  ")
    return paragraph


def _entry(level: int, name: str, thing: Any, has_parameters: bool) -> Iterator[str]:
    yield f"{'#' * level} `{name}`"
    if has_parameters:
        call = textwrap.fill(name.rpartition(".")[2] + _parameters(thing), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    if not thing.__doc__:
        raise ValueError(f"{name} is public, and needs a docstring.")
    yield from map(_markdown, inspect.cleandoc(thing.__doc__).split("\n\n"))


def _section(name: str, thing: Any) -> Iterator[str]:
    is_only_returned = thing in (bpsf_gpu.Results, bpsf_gpu.codes.Code, WindowRun)
    yield from _entry(2, name, thing, not is_only_returned)
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property)):
            yield from _entry(3, f"{name}.{member}", getattr(thing, member), not isinstance(value, property))


def page() -> str:
    public = {name: getattr(bpsf_gpu, name) for name in bpsf_gpu.__all__}
    classes = {name: thing for name, thing in public.items() if inspect.isclass(thing)} | {"WindowRun": WindowRun}
    of_codes = {f"codes.{name}": getattr(bpsf_gpu.codes, name) for name in bpsf_gpu.codes.__all__}
    sections = (_section(name, thing) for name, thing in (classes | public | of_codes).items() if callable(thing))
    return "\n\n".join([_INTRODUCTION, *(block for section in sections for block in section)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
