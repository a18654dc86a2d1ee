"""What a new user tries first."""

import contextlib
import gzip
import json
import pickle
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import bpsf_gpu
from bpsf_gpu import WindowDecoder, cli
from bpsf_gpu.files.matrices import _read, read_checks
from bpsf_gpu.integrations.ldpc import BpSfDecoder
from bpsf_gpu.simulation import streaming
from bpsf_gpu.simulation.jobs import Batch, Job
from bpsf_gpu.simulation.tasks import CircuitTask
from tests.helpers import failures, generated, sample

H = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
SPACED, COMMAS = ([gap.join(map(str, row)) for row in H] for gap in " ,")
LAYOUTS = {
    "JSON": json.dumps({"hx": H.tolist()}, indent=1),
    "NumPy": f"H = np.{H.astype(np.uint8)!r}",
    "floats": str(H * 1.0),
    "GAP": "H := " + json.dumps(H.tolist()).replace("0", "0*Z(2)@").replace("1", "Z(2)^0").replace("@", "") + ";",
    "Sage": "\n".join(f"[{row}]" for row in SPACED),
    "Mathematica": "{" + ",\n".join("{" + row + "}" for row in COMMAS) + "}",
    "MATLAB": "% The [[7,1,3]] code\nH = [" + ";\n".join(SPACED) + "];",
    "title": "\n".join(["Hx of the [[7,1,3]] code", *COMMAS]),
    "title over brackets": f"Hx of the [[7,1,3]] code\n{H}",
    "shape": "\n".join(["3 7", *SPACED]),
    "index": "\n".join(["check,0,1,2,3,4,5,6", *(f"{i},{row}" for i, row in enumerate(COMMAS))]),
    "supports": "\n".join(" ".join(map(str, np.flatnonzero(row))) for row in H),
    "supports from 1": json.dumps([(np.flatnonzero(row) + 1).tolist() for row in H]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_matrices_are_read_as_people_keep_them(name, tmp_path):
    (path := tmp_path / "h").write_text(LAYOUTS[name])
    np.testing.assert_array_equal(read_checks(path, path), [H, H])


@pytest.mark.parametrize(
    ("text", "cause"), [("0,1,1,1,1", "label"), (str(np.eye(60)), r"\.\.\."), ("[[1,0],[1,", "brackets")]
)
def test_an_unclear_matrix_is_refused_with_the_cause(text, cause, tmp_path):
    (path := tmp_path / "h").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_checks(path, path)


def test_one_file_may_hold_both_matrices(tmp_path):
    scipy.io.savemat(tmp_path / "code.mat", {"Hx": H * 1.0, "H_Z": H[:2]})
    assert [matrix.shape for matrix in read_checks(tmp_path / "code.mat", None)] == [(3, 7), (2, 7)]


def test_estimate_takes_p_in_any_order_and_says_where_it_takes_the_circuit_to_be_built():
    def rates(p):
        report = bpsf_gpu.estimate(generated(p=0.001), p=p, rounds=np.int64(3), max_errors=1e2, seed=1)
        return {entry["p"]: entry["rate"] for entry in report["estimates"]}

    with pytest.warns(UserWarning, match="built at p = 0.001"):
        assert rates([1e-4, 1e-3]) == rates([1e-3, 1e-4])
    with pytest.warns(UserWarning, match="built at p = 0.001"):
        assert rates([1e-4, 2e-4])[1e-4] < 2e-5


def test_labels_stay_as_typed_and_resume(bpsf):
    run = "simulate --code bb72 --p 0.001 --metadata v=1.10 who=Zoë größe=2 --save rates.csv --json --max-shots"
    bpsf(f"{run} 10".replace("ë", "e\N{COMBINING DIAERESIS}"))
    again = bpsf(f"{run} 5")
    (result,) = json.loads(again.out)
    assert (result["v"], result["who"], result["größe"], result["shots"], again.err) == ("1.10", "Zoë", 2, 10, "")


def test_many_circuits_are_labelled_by_their_names_and_drawn(bpsf):
    for d in 3, 5:
        generated(distance=d).to_file(f"d={d},p=0.005.stim")
    bpsf("simulate --circuit d=3,p=0.005.stim d=5,p=0.005.stim --max-shots 500 --json rates.json")
    assert [(row["d"], row["p"]) for row in json.loads(Path("rates.json").read_text())] == [(3, 0.005), (5, 0.005)]
    pytest.importorskip("matplotlib")
    assert bpsf("plot rates.json --x d --title Mine --xlabel distance --out rates.svg").code == 0
    assert all(word in Path("rates.svg").read_text() for word in ("Mine", "distance", "bpsf p=0.005"))


def test_a_late_batch_stops_after_one_slice_and_slices_add_up():
    job, batch = Job(CircuitTask(generated(p=0.02), {}), placement={"backend": "cpu", "threads": 1}), Batch(3000, 1)
    assert [counts.shots for counts in job.run_in_slices(batch, deadline=0)] == [16]
    ((shots, actual),) = job.task.sample_quickly(3000, 1)
    expected = failures(job.decoders[0].decode_batch(shots, bit_packed_shots=True), actual)
    assert job.run(batch).errors == expected


def test_streamed_shots_fail_as_often_as_stims_in_constant_memory():
    circuit = generated(p=0.004, rounds=30)
    decoder, (shots, actual) = WindowDecoder.from_stim_circuit(circuit), sample(circuit, 3000)
    expected = failures(decoder.decode_batch(shots), actual)
    mistakes, converged = streaming.decode_streamed(
        decoder, streaming.parts_of(circuit.detector_error_model()), 3000, 1, np.inf
    )
    assert converged.all() and abs(mistakes.any(axis=1).sum() - expected) < 4 * np.sqrt(2 * expected)

    job = Job(CircuitTask(generated(p=0.001, rounds=10**9), {}, windows={}))
    tracemalloc.start()
    assert list(job.run_in_slices(Batch(16, 1), deadline=0)) == []
    assert tracemalloc.get_traced_memory()[1] < 50e6
    tracemalloc.stop()


def test_a_run_takes_flat_pushes_and_survives_a_pickle():
    circuit = generated(p=0.02, rounds=12)
    decoder = WindowDecoder.from_stim_circuit(circuit, window=4)
    for shot in sample(circuit, 6)[0]:
        (run := decoder.start(1.0)).push(shot[:50])
        (run := pickle.loads(pickle.dumps(run))).push(shot[50:])
        np.testing.assert_array_equal(run.finish()[0], decoder.decode(shot))


def test_the_drop_in_has_ldpcs_attributes():
    theirs, ours = pytest.importorskip("ldpc").BpOsdDecoder(H, error_rate=0.1), BpSfDecoder(H, error_rate=0.1)
    assert [name for name in dir(theirs) if not name.startswith("_") and not hasattr(ours, name)] == []


def test_every_flag_has_help_and_every_example_parses():
    parser = cli._parser()
    for name, command in parser._subparsers._group_actions[0].choices.items():
        assert [action.dest for action in command._actions if not action.help] == [], name
        assert parser.parse_args(command.epilog.split()[2:]).command == name and command.format_help()


@pytest.mark.parametrize("name", [name for name in LAYOUTS if "supports" not in name])
def test_one_bad_cell_gives_the_same_matrix_or_an_error(name, tmp_path):
    path, text = tmp_path / "h.txt", LAYOUTS[name]
    for cell in re.finditer(r"(?<![\w^(])[01](?![\w)])", text):
        for bad in "x", "null", "?", "", "O":
            path.write_text(text[: cell.start()] + bad + text[cell.end() :])
            with contextlib.suppress(ValueError):
                found = _read(path, "hx")[0]
                assert np.array_equal(found, H), (path.read_text(), found)


def test_a_gzipped_archive_and_supports_that_start_with_pairs_are_read(tmp_path):
    np.savez(tmp_path / "code.npz", hx=H, hz=H[:2])
    (tmp_path / "code.gz").write_bytes(gzip.compress((tmp_path / "code.npz").read_bytes()))
    assert [matrix.shape for matrix in read_checks(tmp_path / "code.gz", None)] == [(3, 7), (2, 7)]
    (
        (tmp_path / "x").write_text("1 2\n6 7\n0 1 3 4\n4 5 7 8\n"),
        (tmp_path / "z").write_text("0 3\n1 2 4 5\n3 4 6 7\n5 8\n"),
    )
    assert [matrix.shape for matrix in read_checks(tmp_path / "x", tmp_path / "z")] == [(4, 9), (4, 9)]
