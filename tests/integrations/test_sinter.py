import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bpsf_gpu
from tests.helpers import generated

sinter = pytest.importorskip("sinter")
from bpsf_gpu.integrations.sinter import SinterDecoder  # noqa: E402


def test_collect_with_presets_and_own_options():
    decoders = bpsf_gpu.sinter_decoders() | {"mine": SinterDecoder(chains=4)}
    tasks = [sinter.Task(circuit=generated())]
    stats = sinter.collect(
        num_workers=1, tasks=tasks, decoders=list(decoders), custom_decoders=decoders, max_shots=2000
    )
    assert {entry.decoder for entry in stats} == {"bpsf", "bpsf-accurate", "bpsf-paper", "bpsf-window", "mine"}
    assert all(entry.shots == 2000 and 5 < entry.errors < 100 for entry in stats)


def test_the_sinter_command(tmp_path):
    generated().to_file(tmp_path / "c.stim")
    flags = "collect --circuits c.stim --decoders bpsf --max_shots 500 --processes 1 --save_resume_filepath s.csv"
    flags += " --quiet --custom_decoders_module_function bpsf_gpu:sinter_decoders"
    subprocess.run([Path(sys.executable).with_name("sinter"), *flags.split()], cwd=tmp_path, check=True)
    assert [entry.shots for entry in sinter.read_stats_from_csv_files(tmp_path / "s.csv")] == [500]


def test_a_worker_takes_one_thread_and_a_bad_option_fails_early():
    compiled = SinterDecoder(backend="cpu").compile_decoder_for_dem(dem=generated().detector_error_model())
    assert compiled.decoder._core.backend._threads == 1
    with pytest.raises(TypeError, match="Unknown option"):
        SinterDecoder(chain=3)


def test_on_a_gpu_it_chooses_its_own_batches_and_honours_postselection(cuda):
    decoder = pickle.loads(pickle.dumps(SinterDecoder()))
    assert isinstance(decoder, sinter.Sampler)
    task = sinter.Task(circuit=generated(p=0.004), postselection_mask=np.full(3, 255, np.uint8))
    sampler = decoder.compiled_sampler_for_task(task)
    stats = sampler.sample(1500)
    assert stats.shots == 256  # Batches start small.
    while stats.shots < 1500:
        stats += sampler.sample(1500 - stats.shots)
    assert sampler.handles_throttling()
    assert stats.shots == 1500 and 400 < stats.discards < 1100 and stats.errors < 3


def test_discards_are_counted_as_sinter_counts_them():
    decoders = {"all": SinterDecoder(backend="cpu"), "sure": SinterDecoder(backend="cpu", discard_below=3)}
    tasks = [sinter.Task(circuit=generated(p=0.015))]
    stats = sinter.collect(
        num_workers=1, tasks=tasks, decoders=list(decoders), custom_decoders=decoders, max_shots=3000
    )
    everything, sure = sorted(stats, key=lambda entry: entry.decoder)
    assert everything.discards == 0 and 600 < sure.discards < 2400 and sure.errors < everything.errors / 3


def test_the_gpus_sampler_discards_too(cuda):
    sampler = SinterDecoder(discard_below=3).compiled_sampler_for_task(sinter.Task(circuit=generated(p=0.015)))
    stats = sampler.sample(60)
    assert 8 < stats.discards < 52 and stats.errors < 5
