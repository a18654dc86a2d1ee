import os
import signal
import subprocess
import sys
import threading
import types

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse import csr_array

from bpsf_gpu import Decoder
from bpsf_gpu.backends import cpu
from bpsf_gpu.backends.base import CONVERGED, FAILED, GAVE_UP, Outcome, Purpose
from bpsf_gpu.model.sparse import Rows
from tests.helpers import SHORT, assert_same, memory_circuit, random_case, rows_of, sample, seeds

INSTRUCTION_SETS = cpu.instruction_sets()


def on_each_instruction_set(build):
    for name in INSTRUCTION_SETS:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cpu, "instruction_sets", lambda name=name: [name])
            yield build()


@settings(max_examples=30)
@given(seeds)
def test_equals_the_reference_on_random_models(seed):
    case = random_case(seed, shots=40)
    random = np.random.default_rng(seed)
    priors = None if seed % 4 else random.choice([0, 0.01, 0.1, 0.5, 0.8], (40, len(case.priors)))
    expected = Decoder(*case.matrices, backend="reference", **case.options).decode_detailed(case.shots, priors=priors)
    for decoder in on_each_instruction_set(
        lambda: Decoder(*case.matrices, backend="cpu", threads=1 + seed % 3, **case.options)
    ):
        for rows in (random.permutation(40), [5], [7, 1, 2]):  # So few shots take the single-shot path.
            actual = decoder.decode_detailed(case.shots[rows], priors=None if priors is None else priors[rows])
            assert_same(actual, rows_of(expected, rows))


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize(
    ("preset", "both_bases", "options"),
    [
        ("balanced", False, {"legs": 10}),
        ("balanced", False, {"solves": 0, "legs": 4}),
        ("balanced", True, SHORT),
        ("paper", False, {"chains": 40}),
        ("accurate", True, SHORT | {"breadth": 1}),
    ],
)
def test_equals_the_reference_on_circuits(preset, both_bases, options, schedule):
    circuit = memory_circuit("bb72", 0.007, rounds=3, both_bases=both_bases)
    shots, _ = sample(circuit, 5 if both_bases else 36)  # The reference's search is slow on the correlated graph.
    keywords = {"preset": preset, "schedule": schedule, **options}
    expected = Decoder.from_stim_circuit(circuit, backend="reference", **keywords).decode_detailed(shots)
    assert (expected.depth > expected.iterations).any()
    for decoder in on_each_instruction_set(lambda: Decoder.from_stim_circuit(circuit, backend="cpu", **keywords)):
        assert_same(decoder.decode_detailed(shots), expected)
        for shot in range(0, len(shots), 4):
            assert_same(decoder.decode_detailed(shots[[shot]]), rows_of(expected, [shot]))


@settings(max_examples=25)
@given(seeds)
def test_gaps_equal_the_references(seed):
    case = random_case(seed, shots=8)
    priors = None if seed % 3 else np.random.default_rng(seed).choice([0, 0.01, 0.1, 0.5, 0.8], (8, len(case.priors)))

    def decode(backend):
        decoder = Decoder(*case.matrices, backend=backend, **case.options)
        return decoder.decode_detailed(case.shots, priors=priors, return_gaps=True)

    expected = decode("reference")
    for actual in on_each_instruction_set(lambda: decode("cpu")):
        assert_same(actual, expected)


def test_exiting_while_a_daemon_thread_decodes_is_clean():
    script = """
import threading, time, bpsf_gpu
circuit = bpsf_gpu.codes.memory_circuit("bb72", 0.006)
decoder = bpsf_gpu.Decoder.from_stim_circuit(circuit, backend="cpu", threads=2)
shots = circuit.compile_detector_sampler().sample(50_000)
def work(count):
    while True:
        decoder.decode_batch(shots[:count])
for count in (1, 50_000):
    threading.Thread(target=work, args=(count,), daemon=True).start()
time.sleep(0.3)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_long_experiments_shots_get_the_same_bits_together_as_alone():
    circuit = memory_circuit("bb144", 0.003, rounds=380)  # So long that stalled lanes' beliefs are copied out together.
    decoder, shots = Decoder.from_stim_circuit(circuit, backend="cpu", threads=1), sample(circuit, 6)[0]
    together = decoder.decode_detailed(shots)
    assert (together.iterations == decoder.options["iterations"]).sum() >= 4
    for shot in range(6):
        assert_same(decoder.decode_detailed(shots[[shot]]), rows_of(together, [shot]))


def test_a_large_batch_keeps_the_lanes_busy():
    circuit = memory_circuit("bb72", 0.004)
    decoder = Decoder.from_stim_circuit(circuit, backend="cpu", threads=1)
    decoder.decode_batch(sample(circuit, 5000)[0])
    sweeps, busy_lanes = decoder._core.backend.last_usage
    assert busy_lanes / (sweeps * decoder._core.backend.lanes) > 0.85


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("solves", [0, 60_000])
@pytest.mark.timeout(120)
def test_ctrl_c_ends_a_decode_that_would_take_hours(threads, solves, usual_signals):
    circuit = memory_circuit("bb144", 0.003)
    decoder = Decoder.from_stim_circuit(
        circuit, backend="cpu", threads=threads, solves=solves, legs=2000, leg_iterations=30
    )
    hopeless = np.random.default_rng(0).integers(2, size=(5000, circuit.num_detectors))
    easy = sample(memory_circuit("bb144", 0.001), 20)[0]
    before = decoder.decode_detailed(easy)
    # The timer's thread can only send the signal if the engine has released the GIL.
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        decoder.decode_batch(hopeless)
    assert_same(decoder.decode_detailed(easy), before)


def corrupt(value, random):
    if isinstance(value, Rows):
        start, index = value.start, value.index
        return Rows(corrupt(start, random), index) if random.random() < 0.5 else Rows(start, corrupt(index, random))
    if not isinstance(value, np.ndarray):
        return [None, -1, 0, 1, 7, 32_767, 2**32, "text", 1.5][random.integers(9)]
    changed = value.copy()
    if value.size:
        limits = np.iinfo(value.dtype)
        changed.flat[random.integers(value.size)] = [0, 1, 2, 99, limits.min, limits.max][random.integers(6)]
    return [changed, changed, changed, value[:-1], value[:0], value.astype(float), None][random.integers(7)]


@settings(max_examples=300)
@given(seeds)
def test_a_corrupt_argument_is_refused_or_decoded_but_never_crashes(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    plan = Decoder(*case.matrices, backend="reference", **case.options)._core.compiled.plan
    graph, tables = types.SimpleNamespace(**vars(plan.graph)), types.SimpleNamespace(**vars(plan.bp))
    shots = int(random.choice([1, 24]))
    outcome = Outcome.allocate(plan, shots, Purpose.DETAILS, np.zeros)
    inputs = types.SimpleNamespace(syndromes=np.packbits(case.shots[:shots], axis=1))
    changes = types.SimpleNamespace(starts=np.arange(shots + 1, dtype=np.uint32), variables=np.zeros(shots, np.uint32))
    changes.priors, changes.costs = np.ones((2, shots), np.int16)
    victim = [graph, graph, tables, outcome, inputs, changes][random.integers(6)]
    field = random.choice([name for name, value in vars(victim).items() if value is not None])
    setattr(victim, field, corrupt(getattr(victim, field), random))
    try:
        engine = cpu.extension().Engine(
            types.SimpleNamespace(graph=graph, bp=tables, packed=plan.packed), random.choice(INSTRUCTION_SETS).item()
        )
        engine.decode(inputs.syndromes, changes, outcome, int(random.integers(3)), False, True)
    except (TypeError, ValueError, AttributeError) as error:
        assert str(error)
    else:
        assert set(outcome.status.tolist()) <= {FAILED, CONVERGED, GAVE_UP}


@given(seeds)
def test_summed_rows_equal_a_product_of_matrices(seed):
    random = np.random.default_rng(seed)
    matrix = random.random((9, random.integers(30))) < 0.3
    rows, places = random.integers(9, size=40), random.integers(5, size=40)
    expected = (places == np.arange(5)[:, None]) * 1 @ matrix[rows] % 2
    found = cpu.sum_rows(csr_array(matrix), rows, places, 5)
    np.testing.assert_array_equal(found, np.packbits(expected, axis=1, bitorder="little"))


@pytest.mark.parametrize(("row", "place"), [(-1, 0), (3, 0), (0, -1), (0, 2)])
def test_a_sum_of_rows_that_is_out_of_range_is_refused(row, place):
    with pytest.raises(ValueError, match="faults"):
        cpu.sum_rows(csr_array(np.eye(3)), np.array([row]), np.array([place]), 2)
