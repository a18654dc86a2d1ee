import numpy as np
import pytest
import scipy.stats
import stim

from bpsf_gpu import codes
from bpsf_gpu.bits import unpack
from bpsf_gpu.paper.latency import first_success
from bpsf_gpu.simulation.statistics import interval, per_round, ratio_interval
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask
from tests.helpers import generated


@pytest.mark.parametrize(("hits", "trials"), [(0, 10), (3, 1000), (10, 10)])
def test_intervals_are_scipys_exact_ones(hits, trials):
    assert interval(hits, trials) == pytest.approx(tuple(scipy.stats.binomtest(hits, trials).proportion_ci()))


def test_rates_a_round_and_ratios():
    assert per_round((1 - 0.98**12) / 2, 12, 1) == pytest.approx(0.01)
    low, high = ratio_interval(400, 100_000, 400, 50_000)
    assert 0.43 < low < 0.5 < high < 0.58


def test_code_capacity_noise_is_depolarising():
    code, p = codes.get("bb72"), 0.09
    (z_checks, _), (x_checks, _) = CapacityTask("bb72", p).sample(40_000, seed=0)
    z_checks, x_checks = unpack(z_checks, 36), unpack(x_checks, 36)
    fired = (1 - (1 - 4 * p / 3) ** 6) / 2
    assert (z_checks.mean(), x_checks.mean()) == pytest.approx((fired, fired), abs=0.004)
    # Two checks that overlap act on ten qubits. Independent X and Z errors would make it twelve.
    overlapping = np.flatnonzero(code.hx @ code.hz[0] == 2)
    assert (z_checks[:, :1] ^ x_checks[:, overlapping]).mean() == pytest.approx(
        (1 - (1 - 4 * p / 3) ** 10) / 2, abs=0.006
    )


def test_a_pool_stops_at_its_first_solution():
    trials = [(5, False), (4, True), (1, True)]
    assert [first_success(trials, workers) for workers in (1, 2, 3)] == [9, 4, 1]
    assert first_success([(5, False), (4, False)], 2) == 5


def test_the_sparse_sampler_agrees_with_stim_on_every_pair_of_bits():
    circuit, shots = generated(p=0.02), 200_000
    task = CircuitTask(circuit, {})
    assert task.is_made_of_faults
    moments = []
    for sample in (task.sample, task.sample_quickly):
        ((syndromes, actual),) = sample(shots, 1)
        bits = np.hstack([unpack(syndromes, circuit.num_detectors), unpack(actual, 1)]).astype(np.float32)
        moments.append(bits.T @ bits)
    assert (abs(moments[0] - moments[1]) < 4.5 * np.sqrt(moments[0] + moments[1])).all()
    assert not CircuitTask(circuit + stim.Circuit("PAULI_CHANNEL_1(0.1, 0.1, 0) 1"), {}).is_made_of_faults
