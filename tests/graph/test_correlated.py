import numpy as np
import pytest
import scipy.sparse
import stim

from bpsf_gpu import Decoder, codes
from tests.helpers import failures, generated, memory_circuit, model_of, sample


def two_blocks():
    """Two surface codes, one with an X observable and one with a Z observable."""
    first, second = generated(), generated("surface_code:rotated_memory_x")
    for step in second.flattened():
        targets = [t.value + 100 if t.is_qubit_target else t for t in step.targets_copy()]
        first.append(step.name, targets, [1] if step.name == "OBSERVABLE_INCLUDE" else step.gate_args_copy())
    return first


def bell_memory(noise):
    """Two blocks of bb72, the first entangled with perfect qubits, so both bases have observables."""
    code = codes.get("bb72")

    def products(pauli, rows, offset=0, partner=None):
        terms = ([*(offset + np.flatnonzero(row)), *([partner + k] if partner else [])] for k, row in enumerate(rows))
        return ["*".join(f"{pauli}{qubit}" for qubit in qubits) for qubits in terms]

    checks = [term for offset in (0, 72) for term in products("X", code.hx, offset) + products("Z", code.hz, offset)]
    logicals = products("X", code.lx, partner=200) + products("Z", code.lz, partner=200)
    measure, count = f"MPP {' '.join(checks + logicals)}", len(checks + logicals)
    kinds = [f"OBSERVABLE_INCLUDE({k})" for k in range(len(logicals))] + ["DETECTOR"] * len(checks)
    comparisons = [f"{kind} rec[-{k}] rec[-{k + count}]" for k, kind in enumerate(kinds, 1)]
    pairs = " ".join(f"{qubit} {qubit + 72}" for qubit in range(72))
    return stim.Circuit("\n".join([measure, f"{noise} {pairs}", measure, *comparisons]))


def with_noise(replacement):
    return stim.Circuit(str(generated(p=0.004)).replace("DEPOLARIZE1(0.004)", replacement))


CIRCUITS = {
    "repetition": (lambda: generated("repetition_code:memory", 5, 0.04), False),
    "one basis": (lambda: memory_circuit("bb72", 0.005, rounds=3), None),
    "colour xyz 3": (lambda: generated("color_code:memory_xyz", 3), True),
    "colour xyz 5": (lambda: generated("color_code:memory_xyz", 5, 0.002), True),
    "surface 2": (lambda: generated(distance=2), None),
    "surface 3": (generated, True),
    "surface 5 x": (lambda: generated("surface_code:rotated_memory_x", 5), True),
    "unrotated": (lambda: generated("surface_code:unrotated_memory_z", 3), True),
    "observables in both bases": (lambda: bell_memory("DEPOLARIZE1(0.05)"), True),
    "errors across blocks": (lambda: bell_memory("DEPOLARIZE2(0.07)"), True),
    "two blocks": (two_blocks, True),
    "mostly y noise": (lambda: with_noise("Y_ERROR(0.02)"), True),
    "mostly x noise": (lambda: with_noise("X_ERROR(0.01)"), True),
    "both bases": (lambda: memory_circuit("bb72", 0.005, rounds=2, both_bases=True, basis="X"), True),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_auto_is_never_measurably_worse_than_the_plain_graph(name):
    build, is_correlated = CIRCUITS[name]
    circuit = build()
    shots, actual = sample(circuit, 1500 if name in ("both bases", "colour xyz 5", "errors across blocks") else 6000)
    auto = Decoder.from_stim_circuit(circuit)
    assert is_correlated in (None, auto.correlated)
    ours = (auto.decode_batch(shots) != actual).any(axis=1)
    plain = (Decoder.from_stim_circuit(circuit, correlated=False).decode_batch(shots) != actual).any(axis=1)
    assert ours.sum() - plain.sum() <= 3 * np.sqrt((ours != plain).sum())


def test_a_missing_edge_is_supplied():
    model = model_of(generated(distance=5))
    kept = np.arange(model.num_mechanisms) != np.flatnonzero(np.diff(model.detectors.indptr) == 2)[100]
    whole = Decoder(*model.matrices)
    less = Decoder(model.detectors[kept].T, model.probabilities[kept], model.observables[kept].T)
    assert less.correlated
    np.testing.assert_array_equal(less.explained_detectors, whole.explained_detectors)


def test_repeated_detectors_tell_nothing_new_and_must_agree():
    circuit = memory_circuit("bb72", 0.005, rounds=2)
    (checks, priors, observables), shots = model_of(circuit).matrices, sample(circuit, 500)[0]
    twice, doubled = Decoder(scipy.sparse.vstack([checks, checks]), priors, observables), np.hstack([shots, shots])
    assert failures(twice.decode_batch(doubled), Decoder(checks, priors, observables).decode_batch(shots)) == 0
    doubled[:, -1] ^= True
    assert not twice.decode_detailed(doubled).converged.any()


def test_a_y_error_comes_back_whole_with_its_own_weight():
    model = model_of(generated(distance=5))
    decoder, wide = Decoder(*model.matrices), np.flatnonzero(np.diff(model.detectors.indptr) == 4)
    results = decoder.decode_detailed(model.detectors[wide].toarray())
    np.testing.assert_array_equal(results.corrections.nonzero()[1], wide)
    np.testing.assert_allclose(results.weights, np.log(1 / model.probabilities[wide] - 1), atol=0.02)


def test_the_bases_do_not_depend_on_separators_or_detector_order():
    circuit = generated(distance=5)
    whole = Decoder.from_stim_circuit(circuit).explained_detectors
    split = Decoder.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
    np.testing.assert_array_equal(split.explained_detectors, whole)
    model, order = model_of(circuit), np.random.default_rng(0).permutation(circuit.num_detectors)
    shuffled = Decoder(model.detectors[:, order].T, model.probabilities, model.observables.T)
    np.testing.assert_array_equal(shuffled.explained_detectors, whole[order])
    # The detectors of the memory's own basis are those at the places of the first round's.
    places = [tuple(xyt[:2]) for xyt in circuit.get_detector_coordinates().values()]
    assert whole.tolist() == [place in places[:12] for place in places]


def test_explain_all_gives_the_whole_syndrome():
    circuit = generated(distance=5)
    shots, decoder = sample(circuit, 500)[0], Decoder.from_stim_circuit(circuit, explain_all=True)
    results = decoder.decode_detailed(shots)
    assert decoder.correlated and decoder.explained_detectors.all() and results.converged.mean() > 0.99
    syndromes = (results.corrections @ model_of(circuit).detectors) & 1
    np.testing.assert_array_equal(syndromes[results.converged], shots[results.converged])


def test_the_surface_code_is_decoded_better_than_by_matching():
    pymatching = pytest.importorskip("pymatching")
    circuit = generated(distance=5)
    shots, actual = sample(circuit, 30_000)
    matching = pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
    ours = failures(Decoder.from_stim_circuit(circuit).decode_batch(shots), actual)
    assert ours < 0.85 * failures(matching.decode_batch(shots), actual)


def test_short_cycles_lower_the_scaling_of_the_plain_graph():
    def scaling(code):
        return Decoder.from_stim_circuit(memory_circuit(code, 0.002, rounds=3), correlated=False).options["scaling"]

    assert 0.4 < scaling("shyps225") < 0.7 < scaling("bb72") <= 0.9
