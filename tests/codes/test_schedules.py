import numpy as np
import pytest

from bpsf_gpu import Decoder, codes, light_logicals
from bpsf_gpu.codes import interleaving
from bpsf_gpu.codes.symmetry import gate_orbits
from tests.helpers import failures, generated, sample

HAMMING = np.arange(1, 8) >> np.arange(3)[:, None] & 1


def shuffled(code, seed=0):
    random = np.random.default_rng(seed)
    qubits = random.permutation(code.n)
    return random.permutation(code.hx[:, qubits]), random.permutation(code.hz[:, qubits])


def failures_of(code, p, rounds, shots):
    circuits = [codes.memory_circuit(code, p, rounds=rounds, basis=basis) for basis in "XZ"]
    samples = [sample(circuit, shots) for circuit in circuits]
    return sum(
        failures(Decoder.from_stim_circuit(c).decode_batch(s), o) for c, (s, o) in zip(circuits, samples, strict=True)
    )


@pytest.mark.parametrize("distance", [3, 4, 5, 7])
def test_a_surface_code_from_bare_matrices_gets_the_textbooks_depth_and_distance(distance):
    textbook = codes.get(f"surface:{distance}")
    assert (textbook.n, textbook.k) == (distance**2, 1)
    for code in textbook, codes.css(*shuffled(textbook, distance)):
        assert len(code.schedule) == 4
        for basis in "XZ":
            circuit = codes.memory_circuit(code, 0.001, rounds=3, basis=basis, both_bases=True)
            assert len(circuit.shortest_graphlike_error()) == distance


def test_the_surface_code_lies_where_stims_does():
    ours, stims = codes.memory_circuit("surface:5", 0.001), generated(distance=5)
    assert sorted(ours.get_final_qubit_coordinates().values()) == sorted(stims.get_final_qubit_coordinates().values())
    places = [tuple(place) for place in ours.get_detector_coordinates().values()]
    assert len(set(places)) == ours.num_detectors and {place[2] for place in places} == set(range(6))


def test_a_bicycle_codes_matrices_get_a_schedule_as_good_as_the_published_one():
    published = codes.get("bb72")
    assert len(set(gate_orbits(published.hx, published.hz))) == 12
    ours = codes.css(published.hx, published.hz)
    assert len(ours.schedule) == 7 and len(light_logicals(codes.memory_circuit(ours, 0.001, rounds=2))[0]) >= 5
    assert failures_of(ours, 0.003, 4, 10_000) < 1.5 * failures_of(published, 0.003, 4, 10_000)


def test_interleaving_halves_a_product_codes_failures_and_is_repeatable():
    ours, again, careful = (
        codes.hypergraph_product(HAMMING, schedule=s) for s in ("interleaved", "interleaved", "careful")
    )
    assert codes.memory_circuit(ours, 0.001) == codes.memory_circuit(again, 0.001)
    assert failures_of(ours, 0.001, 3, 10_000) < 0.55 * failures_of(careful, 0.001, 3, 10_000)


def test_where_the_solver_has_no_room_the_careful_schedule_serves(monkeypatch):
    monkeypatch.setattr(interleaving, "_MAX_CLAUSES", 0)
    ours, careful = codes.css(HAMMING, HAMMING), codes.css(HAMMING, HAMMING, schedule="careful")
    assert codes.memory_circuit(ours, 0.001) == codes.memory_circuit(careful, 0.001)


def test_a_code_of_qldpcs_is_taken_as_it_is():
    qldpc = pytest.importorskip("qldpc")
    product = codes.hypergraph_product(HAMMING)
    theirs = qldpc.codes.CSSCode(product.hx, product.hz)
    assert (codes.css(theirs).n, codes.css(theirs).k) == (len(theirs), theirs.dimension) == (58, 16)
    with pytest.raises(ValueError, match="subsystem"):
        codes.css(qldpc.codes.CSSCode([[1, 1, 0]], [[0, 1, 1]], is_subsystem_code=True))
    with pytest.raises(TypeError, match="needs hx and hz"):
        codes.css(HAMMING)
