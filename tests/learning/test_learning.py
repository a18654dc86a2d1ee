import json
from pathlib import Path

import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder, learn_priors
from bpsf_gpu.codes.erasure import with_erasure
from bpsf_gpu.model.from_stim import from_detector_error_model
from tests.helpers import failures, generated, sample

TRUTH = generated(distance=3, p=0.006, rounds=5).detector_error_model().flattened()
EVENTS, ACTUAL, _ = TRUTH.compile_sampler(seed=1).sample(100_000)


def probabilities(dem):
    return from_detector_error_model(dem).probabilities


def flat(dem, p):
    steps = (stim.DemInstruction("error", [p], s.targets_copy()) if s.type == "error" else s for s in dem)
    return stim.DetectorErrorModel("\n".join(map(str, steps)))


def log_error(dem):
    return np.average(np.abs(np.log(probabilities(dem) / probabilities(TRUTH))), weights=probabilities(TRUTH))


def test_a_flat_start_is_led_to_the_truth_and_keeps_its_errors():
    learnt = learn_priors(flat(TRUTH, 0.003), EVENTS[:80_000])
    assert flat(learnt, 0.1) == flat(TRUTH, 0.1) and log_error(learnt) < 0.12 < 0.5 < log_error(flat(TRUTH, 0.003))
    ours, best = (Decoder.from_detector_error_model(dem).decode_batch(EVENTS[80_000:]) for dem in (learnt, TRUTH))
    assert failures(ours, ACTUAL[80_000:]) < 1.1 * failures(best, ACTUAL[80_000:])


@pytest.mark.parametrize("shots", [0, 1, 7, 100, 1000])
def test_few_shots_move_good_priors_little(shots):
    assert log_error(learn_priors(TRUTH, EVENTS[:shots])) < 0.1


def test_packed_shots_give_the_same_model():
    packed = np.packbits(EVENTS[:5000], axis=1, bitorder="little")
    assert learn_priors(flat(TRUTH, 0.003), packed) == learn_priors(flat(TRUTH, 0.003), EVENTS[:5000])
    with pytest.raises(ValueError, match=r"shape \(shots, 40\)"):
        learn_priors(TRUTH, EVENTS[:, 1:])


@pytest.mark.parametrize(("value", "kind"), [(False, "dead"), (True, "stuck")])
def test_a_faulty_detector_is_named_and_spoils_nothing(value, kind):
    events = EVENTS.copy()
    events[:, 17] = value
    with pytest.warns(UserWarning, match=f"{kind}.*D17"):
        assert log_error(learn_priors(TRUTH, events)) < 0.05


def test_the_command_finds_a_missing_error_and_its_report_is_drawn(bpsf):
    hidden = TRUTH + stim.DetectorErrorModel("error(0.02) D3 D30")
    hidden.compile_sampler(seed=2).sample_write(
        30_000, det_out_file="events.b8", det_out_format="b8", obs_out_file=None
    )
    TRUTH.to_file("start.dem")
    assert "D3 D30" in bpsf("learn --dem start.dem --in events.b8 --out learnt.dem --json report.json").out
    (pair,) = json.loads(Path("report.json").read_text())["pairs"]
    assert pair["detectors"] == [3, 30] and pair["probability"] == pytest.approx(0.02, rel=0.2)
    assert stim.DetectorErrorModel.from_file("learnt.dem").num_errors == TRUTH.num_errors
    pytest.importorskip("matplotlib")
    assert bpsf("plot report.json --title Learnt").code == 0


def test_dead_detectors_are_named_even_if_they_are_most():
    shots = sample(circuit := generated(p=0.01), 5000)[0]
    shots[:, :13] = False
    with pytest.warns(UserWarning, match="dead"):
        learn_priors(circuit, shots)


def test_a_learnt_model_keeps_untagged_heralds():
    circuit = stim.Circuit(str(with_erasure(generated(p=0.02), 0.9)).replace("[herald]", ""))
    learnt = learn_priors(circuit, sample(circuit, 5000)[0])
    expected = Decoder.from_stim_circuit(circuit).heralds
    np.testing.assert_array_equal(Decoder.from_detector_error_model(learnt).heralds, expected)


def test_a_failed_run_leaves_the_old_model(bpsf):
    Path("m.dem").write_text("error(0.1) D0"), Path("s.b8").write_bytes(bytes(8)), Path("out.dem").write_text("old")
    assert bpsf("learn --dem m.dem --in s.b8 --out out.dem --json /dev/full").code == 1
    assert Path("out.dem").read_text() == "old"
