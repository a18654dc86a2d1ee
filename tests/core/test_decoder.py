import concurrent.futures
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
import stim

from bpsf_gpu import Decoder
from bpsf_gpu.core import pipeline
from tests.helpers import assert_same, generated, memory_circuit, model_of, sample

H = [[1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (([1, 0], 0.1), {}, r"must have shape \(detectors, error mechanisms\), but has shape \(2,\)"),
        (([[1, 2]], 0.1), {}, r"only 0 and 1, but check_matrix\[0, 1\] is 2"),
        ((scipy.sparse.csr_array([[0.5]]), 0.1), {}, r"check_matrix\[0, 0\] is 0.5"),
        (([[1], [1, 0]], 0.1), {}, "rectangular"),
        (("text", 0.1), {}, "array of numbers, but is a str"),
        ((H, [0.1, 0.1]), {}, r"3 columns, but has shape \(2,\)"),
        ((H, [0.1, np.nan, 0.1]), {}, r"from 0 to 1, but priors\[1\] is nan"),
        ((H, 1.5), {}, "is 1.5"),
        ((H, None), {}, "priors must be an array of numbers"),
        ((H, 0.1, [[1, 0]]), {}, "observables has 2 columns, but check_matrix has 3"),
        ((H, 0.1), {"chain": 3}, "Unknown option 'chain'. Did you mean 'chains'"),
        ((H, 0.1), {"iterations": 0}, "from 1 to 65,534 or 'auto', but is 0"),
        ((H, 0.1), {"chains": True}, "but is True"),
        ((H, 0.1), {"scaling": float("nan")}, "scaling must be .* but is nan"),
        ((H, 0.1), {"chain_memory": (0.5, 0.1)}, "low <= high"),
        ((H, 0.1), {"legs": 1000, "leg_iterations": 1000}, "at most 65,534"),
        ((H, 0.1), {"schedule": "serial"}, "'layered' or 'flooding', but is 'serial'"),
        ((H, 0.1), {"correlated": "yes"}, "True or False or 'auto'"),
        ((H, 0.1), {"preset": "fast"}, "balanced, paper, accurate, but is 'fast'"),
        ((H, 0.1), {"backend": "gpu"}, "auto, cuda, cpu, reference, but is 'gpu'"),
        ((H, 0.1), {"threads": 0}, "threads must be .* but is 0"),
        ((H, 0.1), {"seed": -1}, "seed must be .* but is -1"),
    ],
)
def test_a_bad_argument_says_what_was_expected_and_what_came(arguments, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Decoder(*arguments, **keywords)


@pytest.mark.parametrize(
    ("shots", "keywords", "message"),
    [
        ([[1, 0, 1]], {}, "3 columns, but the model has 2 detectors"),
        ([[1]], {}, "pass bit_packed_shots=True"),
        ([[1, 0]], {"bit_packed_shots": True}, "pack into 1 bytes"),
        ([1, 0], {}, "use decode"),
        ([[0, 0], [0, 256]], {}, r"only 0 and 1, but shots\[1, 1\] is 256"),
        ([[-1, 0]], {}, "is -1"),
        ([[0.5, 0]], {}, "is 0.5"),
        ([[np.nan, 0]], {}, "is nan"),
        ([[300]], {"bit_packed_shots": True}, "0 to 255"),
        ([[0, 0]], {"priors": [0.1] * 4}, r"priors must have shape \(1, 3\)"),
        ([[0, 0]], {"priors": [[0.1, 2, 0.1]]}, r"priors\[0, 1\] is 2"),
    ],
)
def test_bad_shots_say_what_was_expected_and_what_came(shots, keywords, message):
    with pytest.raises(ValueError, match=message):
        Decoder(H, 0.1).decode_batch(shots, **keywords)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8, ">i2", np.uint32, np.int64, np.uint64, float])
def test_any_dtype_and_layout_works_and_is_left_alone(dtype):
    circuit = generated()
    shots, _ = sample(circuit, 100)
    decoder = Decoder.from_stim_circuit(circuit)
    strided = np.asfortranarray(np.repeat(shots, 2, axis=0).astype(dtype))[::2]
    strided.flags.writeable = False
    np.testing.assert_array_equal(decoder.decode_batch(strided), decoder.decode_batch(shots.tolist()), strict=True)
    np.testing.assert_array_equal(strided, shots)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_every_sparse_format_works(kind):
    assert Decoder(scipy.sparse.csr_matrix(H).asformat(kind), 0.1).decode([1, 1]).tolist() == [0, 1, 0]


def test_packed_rows_ignore_their_padding(backend):
    decoder = Decoder(H, 0.1, [[1, 0, 0]] * 9, backend=backend)
    shots = np.array([[0b11111101], [0b10000000]], np.uint8)
    keywords = {"bit_packed_shots": True, "bit_packed_predictions": True, "return_weights": True}
    predictions, weights = decoder.decode_batch(shots, **keywords)
    assert predictions.tolist() == [[255, 1], [0, 0]]
    assert weights == pytest.approx([np.log(9), 0])
    assert shots.tolist() == [[0b11111101], [0b10000000]]


def test_empty_batches_and_empty_models(backend):
    decoder = Decoder(H, 0.1, [[1, 0, 0]], backend=backend)
    assert decoder.decode_batch([]).shape == (0, 1)
    assert decoder.decode_batch([], priors=[]).shape == (0, 1)
    assert decoder.decode_detailed(np.zeros((0, 2), bool)).corrections.shape == (0, 3)
    assert list(decoder.decode_stream([])) == []
    no_detectors = Decoder.from_stim_circuit(
        stim.Circuit("X_ERROR(0.9) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), backend=backend
    )
    assert no_detectors.decode_batch(np.zeros((2, 0))).tolist() == [[1], [1]]
    no_observables = Decoder.from_stim_circuit(stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]"), backend=backend)
    assert no_observables.decode_batch([[1]]).shape == (1, 0)


def test_cutting_a_batch_changes_nothing(monkeypatch):
    circuit = generated()
    shots, decoder = sample(circuit, 700)[0], Decoder.from_stim_circuit(circuit)
    whole = decoder.decode_detailed(shots)
    monkeypatch.setattr(pipeline, "_CHUNK_BYTES", 1)
    assert_same(decoder.decode_detailed(shots), whole)
    np.testing.assert_array_equal(decoder.decode_batch(shots), whole.predictions)


def test_a_pickled_decoder_gives_the_same_bits_from_several_threads():
    circuit = memory_circuit("bb72", 0.005)
    shots, decoder = sample(circuit, 200)[0], Decoder.from_stim_circuit(circuit, seed=7, chains=9)
    expected = decoder.decode_detailed(shots)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for results in pool.map(pickle.loads(pickle.dumps(decoder)).decode_detailed, [shots] * 8):
            assert_same(results, expected)
    assert (Decoder.from_stim_circuit(circuit, seed=8, chains=9).decode_detailed(shots).depth != expected.depth).any()


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in KiB on Linux only")
def test_a_million_packed_shots_need_little_memory():
    script = """
import resource, numpy as np, bpsf_gpu
circuit = bpsf_gpu.codes.memory_circuit("bb144", 0.001)
decoder = bpsf_gpu.Decoder.from_stim_circuit(circuit, backend="cpu")
shots = np.full((1_000_000, 117), 0, np.uint8)
shots[::1000] = circuit.compile_detector_sampler(seed=0).sample(1000, bit_packed=True)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
decoder.decode_batch(shots, bit_packed_shots=True)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 200 * 1024


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, float])
@pytest.mark.parametrize("observables", [True, False])
def test_one_shot_gets_what_a_batch_gives_it(dtype, observables):
    circuit = memory_circuit("bb72", 0.006, rounds=2)
    decoder = Decoder(*model_of(circuit).matrices[: 2 + observables])
    shots = sample(circuit, 60)[0].astype(dtype)
    shots[0], shots[1] = 0, np.arange(shots.shape[1]) == 0
    predictions, converged = decoder.decode_batch(shots, return_converged=True)
    singly = [decoder.decode(shot, return_converged=True) for shot in np.asfortranarray(shots)[:30]]
    singly += [decoder.decode(shot, return_converged=True) for shot in shots[30:]]
    np.testing.assert_array_equal([answer[0] for answer in singly], predictions, strict=True)
    assert [answer[1] for answer in singly] == converged.tolist() and not converged[1]
    with pytest.raises(ValueError, match="only 0 and 1"):
        decoder.decode(np.full(shots.shape[1], 2, np.uint8))
