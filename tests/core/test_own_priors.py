import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings

from bpsf_gpu import Decoder
from tests.helpers import assert_same, generated, memory_circuit, random_case, sample, seeds


@settings(max_examples=60)
@given(seeds)
def test_dense_sparse_and_lone_priors_give_the_same_bits(seed):
    case, random = random_case(seed, shots=8), np.random.default_rng(seed)
    priors = np.minimum(case.priors, 0.5)
    decoder = Decoder(case.checks, priors, case.observables, backend="cpu")
    own = 0.5 * random.random((8, len(priors))) ** random.choice([1, 30]) * (random.random((8, len(priors))) < 0.9)
    own = np.where(random.random((8, 1)) < 0.3, priors, own)
    sparse = scipy.sparse.csr_array((own.ravel(), np.divmod(np.arange(own.size), len(priors))), own.shape)
    found = decoder.decode_detailed(case.shots, priors=own, return_gaps=True)
    assert_same(found, decoder.decode_detailed(case.shots, priors=sparse, return_gaps=True))
    for row, (shot, prior) in enumerate(zip(case.shots, own, strict=True)):
        prediction, converged = decoder.decode(shot, priors=prior, return_converged=True)
        assert (prediction.tolist(), converged) == (found.predictions[row].tolist(), found.converged[row])


@pytest.mark.parametrize("bad", [-0.1, np.nan, 1.5])
def test_the_quick_way_refuses_what_the_general_one_does(bad):
    with pytest.raises(ValueError, match="probabilities from 0 to 1"):
        Decoder([[1, 1]], 0.1).decode(np.ones(1, np.uint8), priors=np.array([0.1, bad]))


def test_one_vector_serves_a_batch():
    decoder, shots = Decoder.from_stim_circuit(generated()), sample(generated(p=0.02), 50)[0]
    priors = decoder.priors * np.random.default_rng(0).uniform(0.1, 5, len(decoder.priors))
    expected = decoder.decode_detailed(shots, priors=np.tile(priors, (50, 1)))
    assert_same(decoder.decode_detailed(shots, priors=priors), expected)


def test_a_weight_does_not_depend_on_the_rest_of_its_batch():
    circuit = memory_circuit("surface:3", 0.01, erasure=0.2)
    decoder, shots = Decoder.from_stim_circuit(circuit), sample(circuit, 60)[0]
    alone = [decoder.decode_batch(shot[None], return_weights=True)[1][0] for shot in shots]
    assert decoder.decode_batch(shots, return_weights=True)[1].tolist() == alone
