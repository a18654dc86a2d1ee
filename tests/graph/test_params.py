import numpy as np

from bpsf_gpu import Decoder
from bpsf_gpu.model.sparse import mix
from tests.helpers import memory_circuit


def plan(**options):
    return Decoder.from_stim_circuit(memory_circuit("bb72", 0.003), backend="reference", **options)._core.compiled.plan


def test_the_hash_is_splitmix64():
    assert mix(np.array([0])).tolist() == [0xE220A8397B1DCDAF]


def test_trial_vectors_are_distinct_and_run_out():
    trials = plan(candidates=4, max_flips=2, chains=40, solves=0).bp.trials
    subsets = [tuple(trials[chain].tolist()) for chain in range(len(trials))]
    assert len(subsets) == len(set(subsets)) == 4 + 6
    assert [len(subset) for subset in subsets] == [1, 2, 1, 2, 1, 2, 1, 2, 2, 2]


def test_each_variable_meets_its_checks_in_rising_layers():
    graph = plan().graph
    latest = np.full(graph.num_variables, -1)
    for check, layer in enumerate(graph.layer.tolist()):
        assert (latest[graph.checks[check]] < layer).all()
        latest[graph.checks[check]] = layer
