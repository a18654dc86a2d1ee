"""The kernels' bits. Tests that take `cuda` run on the emulator, and on a GPU if there is one."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings

from bpsf_gpu import Decoder
from bpsf_gpu.backends.cuda import discovery
from tests.emulator import Schedule
from tests.helpers import WHOLE_GRAPH, assert_same, memory_circuit, model_of, random_case, sample, seeds


def decoder_with_state_in(memory, /, *matrices, **keywords):
    describe = discovery.describe_device

    def cramped(*arguments):
        return dataclasses.replace(describe(*arguments), shared_per_block=128, multiprocessors=2)

    with pytest.MonkeyPatch.context() as patch:
        if memory == "global":
            patch.setattr(discovery, "describe_device", cramped)
        decoder = Decoder(*matrices, backend="cuda", **keywords)
    assert decoder._core.backend.plan.state_is_shared == (memory == "shared")
    return decoder


def hard_shots(circuit, count, depths, **keywords):
    """Shots that need their chains for a number of iterations within `depths`."""
    shots, _ = sample(circuit, 600)
    results = Decoder.from_stim_circuit(circuit, backend="cpu", **keywords).decode_detailed(shots)
    chosen = shots[np.isin(results.depth - results.iterations, depths)][:count]
    assert len(chosen) == count
    return chosen


@pytest.mark.parametrize("memory", ["shared", "global"])
@settings(max_examples=12)
@given(seed=seeds)
def test_equals_the_reference_on_random_models(cuda, memory, seed):
    case = random_case(seed + (memory == "global"), shots=8)
    priors = None if seed % 3 else np.random.default_rng(seed).uniform(0.01, 0.7, (8, len(case.priors)))
    expected = Decoder(*case.matrices, backend="reference", **case.options).decode_detailed(case.shots, priors=priors)
    decoder = decoder_with_state_in(memory, *case.matrices, **case.options)
    assert_same(decoder.decode_detailed(case.shots, priors=priors), expected)
    np.testing.assert_array_equal(decoder.decode_batch(case.shots, priors=priors), expected.predictions)


@pytest.mark.parametrize(
    ("code", "p", "preset", "memory"),
    [
        ("bb72", 0.005, "balanced", "shared"),
        ("bb72", 0.005, "balanced", "global"),
        ("bb72", 0.005, "paper", "shared"),
        ("bb72", 0.005, "paper", "global"),
        ("bb144", 0.004, "balanced", "shared"),
        ("bb144", 0.004, "paper", "global"),
    ],
)
def test_equals_the_reference_on_hard_shots(cuda, code, p, preset, memory):
    circuit = memory_circuit(code, p)
    keywords = {"preset": preset} | ({"chains": 12, "leg_iterations": 30} if preset == "paper" else {"solves": 0})
    shots = hard_shots(circuit, 2 if code == "bb72" else 1, range(3, 16), **keywords)
    expected = Decoder(*model_of(circuit).matrices, backend="reference", **keywords).decode_detailed(shots)
    assert_same(decoder_with_state_in(memory, *model_of(circuit).matrices, **keywords).decode_detailed(shots), expected)


@pytest.mark.parametrize("preset", ["balanced", "accurate"])
def test_equals_the_reference_on_the_correlated_graph(cuda, preset):
    circuit = memory_circuit("bb72", 0.006, rounds=2, both_bases=True)
    shots = hard_shots(circuit, 2, range(2, 13), preset=preset, **WHOLE_GRAPH)
    expected = Decoder.from_stim_circuit(circuit, backend="reference", preset=preset, **WHOLE_GRAPH).decode_detailed(
        shots
    )
    decoder = Decoder.from_stim_circuit(circuit, backend="cuda", preset=preset, **WHOLE_GRAPH)
    assert decoder.correlated
    assert_same(decoder.decode_detailed(shots), expected)


@pytest.mark.parametrize(
    "schedule",
    [
        Schedule(shuffle=False, resident=1),
        Schedule(1, resident=1),
        Schedule(2, resident=40),
        Schedule(3, True, 40, True),
    ],
    ids=["in order", "shuffled", "interleaved", "lockstep"],
)
def test_the_bits_do_not_depend_on_the_schedule(emulator, schedule):
    emulator.schedule = schedule
    circuit = memory_circuit("bb72", 0.008, rounds=2)
    shots, keywords = (
        hard_shots(circuit, 4, range(2, 11), max_flips=2, **WHOLE_GRAPH),
        {"max_flips": 2, **WHOLE_GRAPH},
    )
    expected = Decoder.from_stim_circuit(circuit, backend="reference", **keywords).decode_detailed(shots)
    assert_same(Decoder.from_stim_circuit(circuit, backend="cuda", **keywords).decode_detailed(shots), expected)


def test_without_determinism_every_answer_is_still_a_correction(cuda):
    circuit = memory_circuit("bb72", 0.008, rounds=2)
    shots, model = hard_shots(circuit, 6, range(2, 11), max_flips=2, **WHOLE_GRAPH), model_of(circuit)
    results = Decoder(*model.matrices, backend="cuda", deterministic=False, max_flips=2, **WHOLE_GRAPH).decode_detailed(
        shots
    )
    assert results.converged.all()
    np.testing.assert_array_equal((results.corrections @ model.detectors) & 1, shots)
    np.testing.assert_array_equal((results.corrections @ model.observables) & 1, results.predictions)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("lockstep", [True, False])
def test_blocks_leave_within_an_iteration_of_the_flag_and_others_go_on(emulator, deterministic, lockstep):
    emulator.schedule = Schedule(seed=5, resident=100, lockstep=lockstep)
    circuit = memory_circuit("bb72", 0.008, rounds=2)
    keywords = {"preset": "paper", "iterations": 3, "chains": 10, "leg_iterations": 40}
    hopeless = np.random.default_rng(0).integers(2, size=(1, circuit.num_detectors))
    shots = np.vstack([hard_shots(circuit, 2, range(4, 12), **keywords), hopeless])
    decoder = Decoder.from_stim_circuit(circuit, backend="cuda", deterministic=deterministic, **keywords)
    assert decoder.decode_detailed(shots).converged.tolist() == [True, True, False]

    (launch,) = (launch for launch in emulator.launches if launch.kernel == "chains")
    assert launch.grid == (10, 3)
    is_flag, chain, syndrome, value = launch.events.T.astype(np.int64)
    decided = set(syndrome[is_flag == 1].tolist())
    assert len(decided) == 2
    for row in range(3):
        iterations = [np.flatnonzero((is_flag == 0) & (syndrome == row) & (chain == c)) for c in range(10)]
        if row not in decided:
            assert [len(times) for times in iterations] == [40] * 10
            continue
        assert not lockstep or max(map(len, iterations)) < 20
        for flagged in np.flatnonzero((is_flag == 1) & (syndrome == row)):
            for c, times in enumerate(iterations):
                # A deterministic block goes on only while its next key could still win.
                keys = np.arange(1, len(times) + 1) << 16 | c
                in_vain = (times > flagged) & ((keys > value[flagged]) | (not deterministic))
                assert in_vain.sum() <= 1
