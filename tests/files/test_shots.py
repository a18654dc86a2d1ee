import io

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from bpsf_gpu.bits import unpack
from bpsf_gpu.files.shots import FORMATS, ShotReader, encode_predictions
from tests.helpers import seeds


def read(data, format, detectors, observables=0):
    batches = list(ShotReader(io.BytesIO(data), "shots", format, detectors, observables).batches(64))
    assert all(len(batch) == 64 for batch in batches[:-1])
    return np.vstack([unpack(batch, detectors + observables) for batch in batches])


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=25)
@given(seed=seeds, width=st.sampled_from([1, 7, 8, 255, 256, 600]), density=st.sampled_from([0, 0.003, 0.5]))
def test_reading_and_writing_agree_with_stim(tmp_path, format, seed, width, density):
    bits = np.random.default_rng(seed).random((192 if format == "ptb64" else 150, width + 2)) < density
    path = tmp_path / "shots"
    stim.write_shot_data_file(data=bits, path=path, format=format, num_detectors=width, num_observables=2)
    np.testing.assert_array_equal(read(path.read_bytes(), format, width, 2), bits)
    stim.write_shot_data_file(data=bits, path=path, format=format, num_observables=width + 2)
    assert encode_predictions(bits.astype(np.uint8), format) == path.read_bytes()


@pytest.mark.parametrize(
    ("format", "data", "message"),
    [
        ("01", b"0000000000\n00000", "line 2 has 5 bits"),
        ("01", b"00000x0000\n", "line 1 holds 'x'"),
        ("01", b"# events\n#N/A,0,0,0,0,0,0,0,0,0\n", "line 2 holds '#N/A'"),
        ("01", b"0" * 10_000, "line 1 has over"),
        ("b8", b"\0\0\0", "3 bytes is not a multiple of 2"),
        ("b8", b"0000000000\n0000000001\n", "this is text"),
        ("ptb64", bytes(81), "81 bytes is not a multiple of 80"),
        ("r8", bytes([10, 3]), "truncated in shot 2"),
        ("r8", bytes([10, 12]), "shot 2 has another width"),
        ("hits", b"1,10\n", "names 10"),
        ("hits", b"1,", "line 1 is truncated"),
        ("dets", b"shot D1\nshot D", "line 2 is truncated"),
        ("dets", b"shot L0\n", "names L0"),
    ],
)
def test_a_damaged_file_names_the_cause(format, data, message):
    with pytest.raises(ValueError, match=message):
        read(data, format, 10)


@pytest.mark.parametrize("format", FORMATS)
def test_an_endless_stream_is_read_a_batch_at_a_time(format):
    unit = encode_predictions(np.ones((64, 3), np.uint8), format)

    class Endless(io.RawIOBase):
        served = 0

        def readable(self):
            return True

        def readinto(self, buffer):
            assert self.served < 1 << 20
            start, size = self.served % len(unit), min(len(buffer), len(unit) - self.served % len(unit))
            buffer[:size] = unit[start : start + size]
            self.served += size
            return size

    batch = next(ShotReader(io.BufferedReader(Endless()), "pipe", format, 0, 3).batches(128))
    assert batch.tolist() == [[7]] * 128


@pytest.mark.parametrize("width", [1, 300])
@pytest.mark.parametrize("style", [{}, {"fmt": "%d"}, {"fmt": "%d", "delimiter": ",", "header": "events"}])
def test_savetxt_is_read_as_01_and_never_as_binary(style, width):
    bits, stream = np.random.default_rng(0).integers(2, size=(70, width)), io.BytesIO()
    np.savetxt(stream, bits, **style)
    np.testing.assert_array_equal(read(stream.getvalue(), "01", width), bits)
    with pytest.raises(ValueError, match="this is text"):
        read(stream.getvalue(), "b8", width)
