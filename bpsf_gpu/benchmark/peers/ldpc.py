"""The ldpc package's BP-OSD and BP-LSD."""

import importlib.metadata
from typing import Any

from bpsf_gpu.benchmark.peers.base import MatrixPeer
from bpsf_gpu.extras import import_extra


class Ldpc(MatrixPeer):
    has_batch_call = False

    def build(self) -> None:
        ldpc = import_extra("ldpc", "peers")
        self.version = importlib.metadata.version("ldpc")
        kind = ldpc.BpLsdDecoder if "lsd_order" in self.settings else ldpc.BpOsdDecoder
        # ldpc writes out of bounds when the order exceeds the number of free columns.
        free = max(self.checks.shape[1] - self.checks.shape[0], 0)
        self.settings = {k: min(v, free) if k.endswith("_order") else v for k, v in self.settings.items()}
        self.decoder = kind(self.checks, error_channel=list(self.priors), **self.settings)

    def decode(self, syndrome: Any) -> Any:
        return self.decoder.decode(syndrome)
