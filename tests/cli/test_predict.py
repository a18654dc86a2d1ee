import subprocess
import sys
from pathlib import Path

import pytest
import stim

from bpsf_gpu import Decoder, WindowDecoder
from bpsf_gpu.files.shots import FORMATS
from tests.helpers import failures, generated, sample

CIRCUIT = generated(p=0.02)
SHOTS, ACTUAL = sample(CIRCUIT, 128)
PREDICTIONS = Decoder.from_stim_circuit(CIRCUIT).decode_batch(SHOTS)
EXPECTED = "".join(f"{bit}\n" for bit in PREDICTIONS[:, 0])


@pytest.fixture(autouse=True)
def files(bpsf):
    Path("c.stim").write_text(str(CIRCUIT) + "\n")
    CIRCUIT.detector_error_model().to_file("m.dem")
    for format in FORMATS:
        stim.write_shot_data_file(data=SHOTS, path=f"s.{format}", format=format, num_detectors=SHOTS.shape[1])
        stim.write_shot_data_file(data=ACTUAL, path=f"o.{format}", format=format, num_observables=1)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_works_from_a_file_and_a_pipe(bpsf, format):
    assert bpsf(f"predict --dem m.dem --in s.{format} --in_format {format}").out == EXPECTED
    assert bpsf(f"predict --circuit c.stim --in_format {format}", Path(f"s.{format}").read_bytes()).out == EXPECTED
    counted = bpsf(f"count_mistakes --dem m.dem --in s.01 --obs_in o.{format} --obs_in_format {format}")
    assert counted.out == f"{failures(PREDICTIONS, ACTUAL)} / 128\n"


def test_appended_observables(bpsf):
    rows = zip(Path("s.01").read_text().split(), Path("o.01").read_text().split(), strict=True)
    data = "".join(f"{shot}{actual}\n" for shot, actual in rows).encode()
    counted = bpsf("count_mistakes --dem m.dem --in_includes_appended_observables --time", data)
    assert counted.out == f"{failures(PREDICTIONS, ACTUAL)} / 128\n" and "Total decoding time" in counted.err
    assert bpsf("predict --dem m.dem --in_format 01 --in_includes_appended_observables", data).out == EXPECTED


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("\n" + text.replace("\n", " \t\n\n")).encode(),
        lambda text: text.rstrip().encode(),
    ],
)
def test_files_read_the_same_however_they_were_saved(bpsf, save):
    for path in map(Path, ("c.stim", "m.dem", "s.01", "s.dets")):
        path.write_bytes(save(path.read_text()))
    assert bpsf("predict --dem m.dem --in s.01 --in_format 01").out == EXPECTED
    assert bpsf("predict --circuit c.stim --in s.dets --in_format dets").out == EXPECTED


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict --dem c.stim --in s.b8", "not a detector error model but a circuit"),
        ("predict --circuit m.dem --in s.b8", "not a Stim circuit but a detector error model"),
        ("predict --dem s.ptb64 --in s.b8", "not a valid detector error model"),
        ("predict --dem absent --in s.b8", "absent: No such file"),
        ("predict --dem m.dem --in s.01", "this is text"),
        ("predict --dem m.dem --in o.01 --in_format 01", "line 1 has 1 bits"),
        ("predict --dem m.dem --in o.b8", "truncated"),
        ("predict --dem m.dem --in s.b8 --option chains=-1", "chains must be"),
        ("count_mistakes --dem m.dem --in s.01", "true observables are needed"),
        ("count_mistakes --dem m.dem --in s.01 --obs_in -", "standard input has fewer shots than s.01"),
        ("count_mistakes --dem m.dem --obs_in o.01", "standard input has fewer shots than o.01"),
    ],
)
def test_a_failure_is_one_line_and_leaves_the_output_as_it_was(bpsf, command, message):
    Path("out").write_text("precious")
    before, result = set(Path().iterdir()), bpsf(f"{command} --out out")
    assert result.code == 1 and message in result.err and result.err.count("\n") == 1
    assert Path("out").read_text() == "precious" and set(Path().iterdir()) == before


def test_shots_that_do_not_converge_are_reported(bpsf):
    Path("m.dem").write_text("error(0.1) D0 L0\ndetector D1")
    result = bpsf("predict --dem m.dem --in_format 01 --out out", b"10\n01\n")
    assert (result.code, result.err, Path("out").read_text()) == (
        0,
        "1 of 2 shots did not converge.\n",
        "1\n0\n",
    )


def test_gaps_windows_and_pymatchings_flag(bpsf):
    assert bpsf("predict --dem m.dem --in s.b8 --enable_correlations --gaps_out gaps").out == EXPECTED
    gaps = Decoder.from_stim_circuit(CIRCUIT).decode_batch(SHOTS, return_gaps=True)[1]
    assert list(map(float, Path("gaps").read_text().split())) == gaps.tolist()
    windowed = WindowDecoder.from_stim_circuit(CIRCUIT, window=2).decode_batch(SHOTS)
    assert bpsf("predict --dem m.dem --in s.b8 --window 2 --out_format b8").raw == windowed.tobytes()
    assert (
        bpsf("count_mistakes --circuit c.stim --in s.01 --obs_in o.01 --window 2").out
        == f"{failures(windowed, ACTUAL)} / 128\n"
    )


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize("window", ["", "--window"])
@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--circuit", "REPEAT 100000 {\nX_ERROR(0.001) 0\nM 0\nDETECTOR rec[-1]\n}", "Is a reset missing"),
        ("--circuit", "REPEAT 1 {\n" * 100_000 + "M 0\n" + "}\n" * 100_000, "nested blocks, but the limit is 100"),
        ("--dem", "repeat 1 {\n" * 100_000 + "error(0.1) D0\n" + "}\n" * 100_000, "nested blocks"),
        ("--dem", "repeat 29000000 {\nerror(0.00001) D0 L0\n}", "GB of memory"),
    ],
    ids=["no reset", "nested circuit", "nested model", "repeated error"],
)
def test_a_monstrous_model_works_or_is_refused_within_3_gb(flag, text, message, window):
    Path("model").write_text(text)
    command = (
        f"ulimit -v 3000000; {sys.executable} -m bpsf_gpu predict {flag} model --in_format 01 --threads 1 {window}"
    )
    done = subprocess.run(["bash", "-c", command], input="1\n", capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "1\n") or (done.returncode == 1 and message in done.stderr)
