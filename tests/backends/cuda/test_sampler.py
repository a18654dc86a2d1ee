"""Shots that are sampled, decoded and counted on the device."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

from bpsf_gpu.backends.cuda.sampler import DeviceSampler
from bpsf_gpu.bits import unpack
from bpsf_gpu.simulation.jobs import Batch, Job
from bpsf_gpu.simulation.sampling import fault_rates
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask
from tests.helpers import SHORT, enumerate_errors, generated, small_model


def test_syndromes_and_observables_have_their_exact_distribution(cuda):
    checks, priors, observables = small_model(3)
    priors[4] = 0
    effects = [scipy.sparse.csr_array(matrix.T) for matrix in (checks, observables)]
    syndromes, flips = (
        array.get()[:, 0] for array in DeviceSampler(fault_rates(priors), effects, None).sample(30_000, 1)
    )
    exact_syndromes, exact_flips, probability = enumerate_errors(checks, priors, observables)
    expected = 30_000 * np.bincount(4 * exact_syndromes + exact_flips, probability, 512)
    seen = np.bincount(4 * syndromes.astype(int) + flips, minlength=512)
    assert not seen[expected == 0].any()
    common = expected > 10
    pooled = [np.append(counts[common], counts[~common].sum()) for counts in (seen, expected)]
    assert scipy.stats.chisquare(*pooled).pvalue > 0.001


def test_shots_have_the_faults_that_were_asked_for_and_follow_the_seed(cuda):
    sampler = DeviceSampler(np.full(5_000, 1e-3), [scipy.sparse.eye_array(5_000, format="csr")], None)
    first, again, other = (sampler.sample(9, seed, ((1, 2), (4, 3), (41, 4)))[0].get() for seed in (1, 1, 2))
    weights = unpack(first, 5_000).sum(axis=1)
    assert weights[:5].tolist() == [1, 1, 4, 4, 4] and set(weights[5:]) <= {37, 39, 41}  # Equal faults cancel.
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_model_without_noise_gives_empty_shots(cuda):
    assert not DeviceSampler(np.zeros(3), [scipy.sparse.eye_array(3, format="csr")], None).sample(5, 1)[0].get().any()


@pytest.mark.parametrize(
    ("task", "settings", "faults"),
    [
        (CapacityTask("bb72", 0.1), {"counts_observables": True}, ()),
        (CircuitTask(generated(p=0.03), {}), {"counts_gaps": True, "discard_below": 0.5}, ()),
        (CircuitTask(generated(p=0.03), {}), {"by_faults": True}, ((2, 10), (6, 20))),
    ],
    ids=["two parts", "gaps", "faults"],
)
def test_a_job_counts_its_own_shots_as_the_host_would(emulator, task, settings, faults):
    job, on_cpu = (Job(task, options=SHORT, placement={"backend": name}, **settings) for name in ("cuda", "cpu"))
    batch = Batch(30, 5, faults)
    counts = job.run(batch)
    assert emulator.launches[0].kernel == "sample" and counts.errors > 0
    assert max(emulator.downloads) <= 8 * batch.shots
    samples = [(shots.get(), actual.get()) for shots, actual in job._sample(batch)]
    assert dataclasses.replace(counts, seconds=0) == on_cpu._count(
        *on_cpu._decode(samples, np), batch.faults_of_shots if faults else None, np
    )
