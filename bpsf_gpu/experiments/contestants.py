"""The decoders that a benchmark can name, and their settings."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from bpsf_gpu.experiments import runners
from bpsf_gpu.experiments.tasks import Task


@dataclasses.dataclass(frozen=True)
class Contestant:
    runner: Callable[[Task, int, dict[str, Any]], runners.Runner]
    settings: dict[str, Any]

    def but(self, **settings: Any) -> Self:
        return dataclasses.replace(self, settings=self.settings | settings)

    def build(self, task: Task, placement: dict[str, Any]) -> list[runners.Runner]:
        """One runner for each part of the task. `placement` applies to our decoder alone."""
        settings = (placement if self.runner is runners.Ours else {}) | self.settings
        return [self.runner(task, part, settings) for part in range(len(task.models))]


# In ldpc and in CUDA-Q, a scaling factor of 0 stands for the paper's ramp.
_LDPC = {"max_iter": 1000, "bp_method": "ms", "ms_scaling_factor": 0}
_RELAY = {
    "gamma0": 0.125,
    "pre_iter": 80,
    "num_sets": 300,
    "set_max_iter": 60,
    "gamma_dist_interval": (-0.24, 0.66),
}
_CUDAQ = {"decoder": "nv-qldpc-decoder", "use_sparsity": True, "proc_float": "fp32", "bp_batch_size": 2048}
_CUDAQ_OSD = {"max_iterations": 1000, "bp_method": 1, "scale_factor": 0.0, "use_osd": True, "osd_method": 3}
_CUDAQ_RELAY = {
    "max_iterations": 60,
    "bp_method": 3,
    "composition": 1,
    "scale_factor": 1.0,
    "use_osd": False,
    "gamma0": 0.125,
    "gamma_dist": [-0.24, 0.66],
    "srelay_config": {"pre_iter": 80, "num_sets": 300, "stopping_criterion": "FirstConv"},
}

CONTESTANTS = {
    "bpsf": Contestant(runners.Ours, {}),
    "bpsf-accurate": Contestant(runners.Ours, {"preset": "accurate"}),
    "bpsf-paper": Contestant(runners.Ours, {"preset": "paper"}),
    "bp": Contestant(runners.Ours, {"preset": "paper", "iterations": 1000, "chains": 0}),
    "cudaq-bposd": Contestant(runners.CudaQ, _CUDAQ | _CUDAQ_OSD | {"osd_order": 10}),
    "cudaq-relay": Contestant(runners.CudaQ, _CUDAQ | _CUDAQ_RELAY),
    "ldpc-bposd": Contestant(runners.Ldpc, _LDPC | {"osd_method": "osd_cs", "osd_order": 10}),
    "ldpc-bplsd": Contestant(
        runners.Ldpc,
        _LDPC | {"max_iter": 30, "ms_scaling_factor": 0.625, "lsd_method": "lsd_cs", "lsd_order": 10},
    ),
    "relay-bp": Contestant(runners.RelayBp, _RELAY | {"stop_nconv": 1}),
    "relay-bp-5": Contestant(runners.RelayBp, _RELAY | {"stop_nconv": 5}),
    "tesseract": Contestant(runners.Tesseract, {"det_beam": 15, "beam_climbing": True, "pqlimit": 200_000}),
    "pymatching": Contestant(runners.PyMatching, {}),
    "pymatching-correlated": Contestant(runners.PyMatching, {"enable_correlations": True}),
}
DEFAULT_NAMES = ("bpsf", "cudaq-bposd", "ldpc-bposd")
