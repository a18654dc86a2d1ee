import json

import numpy as np
import pytest
from hypothesis import given, settings

from bpsf_gpu import codes, light_logicals
from tests.helpers import enumerate_errors, generated, line, memory_circuit, model_of, seeds, small_model

FOUR = [[1, 1, 1, 1]]


def rotated(d):
    checks = [[], []]
    for x, y in np.ndindex(d + 1, d + 1):
        row = np.zeros((d + 2, d + 2), int)
        row[x : x + 2, y : y + 2] = 1
        row, basis = row[1:-1, 1:-1].ravel(), (x + y) % 2
        if row.sum() == 4 or (row.sum() == 2 and basis == (x in (0, d))):
            checks[basis].append(row)
    return checks


@settings(max_examples=8)
@given(seed=seeds)
def test_the_lightest_is_brute_forces(seed):
    checks, _, observables = model = small_model(seed)
    syndromes, flips, _ = enumerate_errors(*model)
    least = min((int(n).bit_count() for n in np.flatnonzero((syndromes == 0) & (flips > 0))), default=None)
    assert next(map(len, light_logicals(checks, observables)), None) == least


@pytest.mark.parametrize("kind", ["surface_code:rotated_memory_x", "repetition_code:memory"])
def test_it_equals_stims_exact_search(kind):
    circuit = generated(kind, 5)
    assert len(light_logicals(circuit)[0]) == len(circuit.shortest_graphlike_error()) == 5


def test_every_result_is_a_logical_error_and_a_seed_repeats():
    circuit = memory_circuit("bb72", 0.003, rounds=2)
    found, model = light_logicals(circuit, effort=128), model_of(circuit)
    assert len(found[0]) == 6 and found == light_logicals(circuit, effort=128) != light_logicals(
        circuit, effort=128, seed=1
    )
    for errors in map(list, found):
        assert not (model.detectors[errors].sum(axis=0) % 2).any() and (model.observables[errors].sum(axis=0) % 2).any()


@pytest.mark.parametrize("distance", [3, 5, 7, 9])
@pytest.mark.parametrize("basis", "XZ")
def test_the_rotated_surface_code_keeps_its_distance(distance, basis):
    circuit = codes.memory_circuit(codes.css(*rotated(distance)), 0.001, rounds=2, basis=basis)
    assert len(circuit.shortest_graphlike_error()) == distance


def test_a_products_two_bases_overlap_and_still_measure_their_checks():
    careful, coloured = (codes.hypergraph_product(line(5), schedule=name) for name in ("careful", "coloured"))
    assert len(careful.schedule) < len(coloured.schedule)
    assert len(codes.memory_circuit(careful, 0.001, rounds=2, both_bases=True).shortest_graphlike_error()) == 5


def test_an_own_order_is_kept_or_refused_with_the_reason():
    x, z = ([(basis, 0, qubit) for qubit in range(4)] for basis in "XZ")
    code = codes.css(FOUR, FOUR, schedule=x[::-1] + z)
    assert [layer[0] for layer, _ in code.schedule][:4] == [3, 2, 1, 0]
    assert codes.memory_circuit(code, 0.01, both_bases=True).detector_error_model().num_errors
    for order, reason in (x + z[1:], "0 times"), (x[:1] + z + x[1:], "odd number"), ([("X", 0, 4)], "does not hold"):
        with pytest.raises(ValueError, match=reason):
            codes.css(FOUR, FOUR, schedule=order)


def test_the_commands_show_a_short_circuit_and_keep_schedules_apart(bpsf):
    np.savez("code.npz", **dict(zip(("hx", "hz"), rotated(5), strict=True)))
    report = json.loads(bpsf("distance --hx code.npz --rounds 2 --json").out)
    assert report["distance"] == len(report["faults"]) == 5
    generated(distance=5).to_file("surface.stim")
    assert "exactly 5" in bpsf("distance --circuit surface.stim").out
    assert all("ticks" in fault for fault in report["faults"])
    run = "simulate --hx code.npz --distance 5 --p 0.001 --max-shots 10 --save rates.csv"
    assert "can flip" not in bpsf(run).err
    assert "can flip" in "".join(bpsf(f"{run} --schedule coloured --basis {basis}").err for basis in "XZ")
    assert "upper bound" in bpsf("distance --code bb72 --rounds 1 --effort 64").out
