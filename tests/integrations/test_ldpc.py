import numpy as np
import pytest

from bpsf_gpu import codes
from bpsf_gpu.integrations.ldpc import BpSfDecoder


def script(kind):
    code = codes.get("bb72")
    decoder = kind(code.hz, error_rate=0.02, max_iter=50, bp_method="ms", schedule="parallel", osd_method="osd_cs")
    error = np.isin(range(72), [3, 40]).astype(np.uint8)
    correction = decoder.decode(code.hz @ error % 2)
    seen = [correction.tolist(), correction.dtype, decoder.converge, decoder.iter > 0, decoder.bit_count]
    error[:9] = 1
    decoder.update_channel_probs(np.where(error, 0.45, 1e-4))
    return [*seen, decoder.decode(code.hz @ error % 2).tolist(), decoder.error_channel[0]]


def test_it_replaces_bp_osd_in_a_script_and_names_what_it_ignores():
    ldpc = pytest.importorskip("ldpc")
    with pytest.warns(UserWarning, match="max_iter, bp_method, osd_method, schedule"):
        assert script(BpSfDecoder) == script(ldpc.BpOsdDecoder)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="error_rate or error_channel"):
        BpSfDecoder([[1]])
    with pytest.raises(TypeError, match="Unknown option 'osd_ordr'"):
        BpSfDecoder([[1]], 0.1, osd_ordr=3)
    with pytest.raises(ValueError, match=r"shape \(1,\)"):
        BpSfDecoder([[1]], 0.1).update_channel_probs([0.1, 0.1])


def test_every_member_of_bp_osd_works_or_says_why_not():
    ldpc = pytest.importorskip("ldpc")
    checks = codes.get("bb72").hz
    ours, theirs = (kind(checks, error_rate=0.02, channel_probs=[None]) for kind in (BpSfDecoder, ldpc.BpOsdDecoder))
    for decoder in (ours, theirs):
        decoder.error_rate = 0.05
        decoder.decode(checks[:, 3] ^ checks[:, 40])
    for name in (name for name in dir(theirs) if not name.startswith("_")):
        value = getattr(ours, name)
        if type(vars(BpSfDecoder).get(name)).__name__ == "_Ignored":
            with pytest.warns(UserWarning, match=name):
                setattr(ours, name, 1)
            continue
        if name == "log_prob_ratios":
            np.testing.assert_array_equal(value < 0, theirs.log_prob_ratios < 0)
        elif not callable(value) and name not in ("decoding", "iter"):  # Reading ldpc's `decoding` raises.
            np.testing.assert_array_equal(value, getattr(theirs, name), err_msg=name)


def test_a_new_error_rate_takes_effect_and_zero_still_corrects():
    decoder = BpSfDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0)
    assert decoder.decode([1, 1]).tolist() == [0, 1, 0] and decoder.converge
    decoder.error_rate = 0.9
    assert decoder.decode([1, 1]).tolist() == [1, 0, 1]
