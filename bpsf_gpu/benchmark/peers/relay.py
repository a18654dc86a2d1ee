"""Relay-BP."""

import importlib.metadata
from typing import Any

from bpsf_gpu.benchmark.peers.base import MatrixPeer
from bpsf_gpu.extras import import_extra


class RelayBp(MatrixPeer):
    min_batch = 8

    def build(self) -> None:
        relay_bp = import_extra("relay_bp", "peers")
        self.version = importlib.metadata.version("relay-bp")
        self._decoder = relay_bp.RelayDecoderF32(self.checks, error_priors=self.priors, **self.settings)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome)

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_batch(shots)
