import functools

import numpy as np
import pytest

from bpsf_gpu import Decoder
from bpsf_gpu.integrations.qldpc import QldpcDecoder
from tests.helpers import failures, generated, sample

qldpc = pytest.importorskip("qldpc")
CIRCUIT = generated(p=0.01, rounds=8)
SHOTS, ACTUAL = sample(CIRCUIT, 500)


def test_qldpc_gets_our_predictions_and_discards():
    dem = CIRCUIT.detector_error_model()
    predictions, gaps = Decoder.from_detector_error_model(dem).decode_batch(SHOTS, return_gaps=True)
    wrapped = qldpc.decoders.SinterDecoder(decoder=functools.partial(QldpcDecoder, discard_below=2), simplify=False)
    packed = np.packbits(SHOTS, axis=1, bitorder="little")
    found = wrapped.compile_decoder_for_dem(dem).decode_shots_bit_packed(packed)
    np.testing.assert_array_equal(found, np.column_stack([predictions, gaps < 2]))
    assert 50 < found[:, 1].sum() < 450


def test_it_serves_qldpcs_sliding_windows():
    sliding = qldpc.decoders.SlidingWindowDecoder(5, 2, None, lambda detector: detector // 8, decoder=QldpcDecoder)
    predictions = sliding.compile_decoder_for_dem(CIRCUIT.detector_error_model().flattened()).decode_shots(SHOTS)
    whole = failures(Decoder.from_stim_circuit(CIRCUIT).decode_batch(SHOTS), ACTUAL)
    assert failures(predictions, ACTUAL) < 1.2 * whole


def test_it_decodes_a_matrix_over_gf2_only():
    matrix = qldpc.codes.HammingCode(3).matrix
    decoder = QldpcDecoder(matrix)
    assert isinstance(decoder, qldpc.decoders.ErrorDecoder) and not isinstance(
        decoder, qldpc.decoders.ObservableDecoder
    )
    np.testing.assert_array_equal([decoder.decode_errors(column) for column in matrix.T], np.eye(7))
    with pytest.raises(ValueError, match=r"GF\(3\)"):
        QldpcDecoder(qldpc.codes.RepetitionCode(3, field=3).matrix)
