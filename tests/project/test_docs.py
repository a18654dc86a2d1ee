import doctest
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from bench import api_page, tables
from bpsf_gpu import Decoder
from bpsf_gpu.cli import _parser
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    """A block after `<!-- needs: module -->` is left out if that module is missing."""
    found = re.findall(rf"(?:<!-- needs: (\S+) -->\n)?```{language}\n(.*?)```", page.read_text(), re.S)
    return [code for module, code in found if not module or importlib.util.find_spec(module)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text(f"import sys\nsys.path.append({str(ROOT)!r})\n" + "\n".join(blocks(page, "python")))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "bash")], ids=lambda page: page.name)
def test_the_walk_throughs_run_and_draw_their_plots(page, tmp_path):
    script = f"set -e\nPATH={Path(sys.executable).parent}:$PATH\n" + "".join(blocks(page, "bash"))
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert next(tmp_path.glob("*.png")).stat().st_size > 10_000


@each_page
def test_commands_parse_links_resolve_and_tables_match_the_recorded_results(page):
    text = page.read_text()
    for command in re.findall(r"^bpsf (.*)$", text.replace("\\\n", " "), re.M):
        _parser().parse_args(shlex.split(command, comments=True))
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    assert tables.refreshed(text) == text, "run `python -m bench.tables`"


def test_the_api_page_matches_the_docstrings():
    assert api_page.PAGE.read_text() == api_page.page(), "run `python -m bench.api_page`"


def test_every_option_is_documented():
    text = (ROOT / "docs/options.md").read_text()
    assert [name for name in Decoder([[1]], 0.1).options if f"| `{name}` |" not in text] == []


@pytest.mark.parametrize(
    "name",
    [
        "decoder",
        "logicals",
        "learning.learner",
        "windows.decoder",
        "codes",
        "codes.adding_noise",
        "codes.bicycles",
        "codes.css",
        "integrations.ldpc",
        "integrations.qldpc",
    ],
)
def test_the_docstring_examples_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(f"bpsf_gpu.{name}"))
    assert attempted and not failed
