"""The decoders that a benchmark can name, and their settings."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from bpsf_gpu.benchmark.peers.base import Runner
from bpsf_gpu.benchmark.peers.cudaq import CudaQ
from bpsf_gpu.benchmark.peers.ldpc import Ldpc
from bpsf_gpu.benchmark.peers.ours import Ours
from bpsf_gpu.benchmark.peers.pymatching import PyMatching
from bpsf_gpu.benchmark.peers.qldpc import SlidingWindow
from bpsf_gpu.benchmark.peers.relay import RelayBp
from bpsf_gpu.benchmark.peers.tesseract import Tesseract
from bpsf_gpu.simulation.tasks import Task


@dataclasses.dataclass(frozen=True)
class Contestant:
    runner: Callable[[Task, int, dict[str, Any]], Runner]
    settings: dict[str, Any]

    def but(self, **settings: Any) -> Self:
        return dataclasses.replace(self, settings=self.settings | settings)

    def build(self, task: Task, placement: dict[str, Any]) -> list[Runner]:
        """One runner for each part of the task. `placement` applies to our decoder alone."""
        settings = (placement if self.runner is Ours else {}) | self.settings
        return [self.runner(task, part, settings) for part in range(len(task.widths))]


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
    "bpsf": Contestant(Ours, {}),
    "bpsf-accurate": Contestant(Ours, {"preset": "accurate"}),
    "bpsf-paper": Contestant(Ours, {"preset": "paper"}),
    "bpsf-window": Contestant(Ours, {"windows": {}}),
    "bp": Contestant(Ours, {"preset": "paper", "iterations": 1000, "chains": 0}),
    "cudaq-bposd": Contestant(CudaQ, _CUDAQ | _CUDAQ_OSD | {"osd_order": 10}),
    "cudaq-relay": Contestant(CudaQ, _CUDAQ | _CUDAQ_RELAY),
    "ldpc-bposd": Contestant(Ldpc, _LDPC | {"osd_method": "osd_cs", "osd_order": 10}),
    "ldpc-bplsd": Contestant(
        Ldpc,
        _LDPC | {"max_iter": 30, "ms_scaling_factor": 0.625, "lsd_method": "lsd_cs", "lsd_order": 10},
    ),
    "qldpc-window": Contestant(
        SlidingWindow, _LDPC | {"window": 5, "step": 2, "max_iter": 200, "osd_method": "osd_cs", "osd_order": 10}
    ),
    "relay-bp": Contestant(RelayBp, _RELAY | {"stop_nconv": 1}),
    "relay-bp-5": Contestant(RelayBp, _RELAY | {"stop_nconv": 5}),
    "tesseract": Contestant(Tesseract, {"det_beam": 15, "beam_climbing": True, "pqlimit": 200_000}),
    "pymatching": Contestant(PyMatching, {}),
    "pymatching-correlated": Contestant(PyMatching, {"enable_correlations": True}),
}
DEFAULT_NAMES = ("bpsf", "cudaq-bposd", "ldpc-bposd")
