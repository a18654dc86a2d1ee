"""Runs the real host code against a GPU that only keeps time."""

import contextlib
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from bench.gpu_model.cards import ASSUMED
from bench.gpu_model.clock import Clock, Phase, Timeline
from bench.gpu_model.kernels import ModelledBatch, Workload
from bpsf_gpu.backends.cuda import launcher, stages
from bpsf_gpu.backends.plans import SearchPlan
from tests import emulator
from tests.emulator import arrays

_TIMED_MODULES = ("backends.cuda.schedule", "simulation.jobs", "simulation.running", "integrations.sinter")


class _Event:
    def __init__(self, clock: Clock, timeline: Timeline) -> None:
        self._clock, self._timeline, self._place = clock, timeline, timeline.queued

    @property
    def done(self) -> bool:
        with self._clock.paused():
            return self._timeline.has_reached(self._place)

    def synchronize(self) -> None:
        self._clock.wait_for(self._timeline, self._place)


class _Stream:
    """Its work is done at once. Only its time is put off."""

    def __init__(self, clock: Clock, gpu: Any) -> None:
        self._clock, self._gpu, self.timeline = clock, gpu, Timeline()
        clock.timelines.append(self.timeline)

    def enqueue(self, work: Callable[[], object]) -> None:
        work()

    def record(self) -> _Event:
        return _Event(self._clock, self.timeline)

    def synchronize(self) -> None:
        self.record().synchronize()

    def wait_event(self, event: _Event) -> None:
        event.synchronize()

    def __enter__(self) -> None:
        self._gpu.local.stream = self

    def __exit__(self, *_: object) -> None:
        del self._gpu.local.stream


class Replay:
    def __init__(self, workload: Workload) -> None:
        self.clock, self.largest_batch, self._workload = Clock(), 0, workload
        device, self._random = workload.card.device, np.random.default_rng(0)
        self._gpu = gpu = emulator.EmulatedGpu(
            free_bytes=workload.card.memory_bytes,
            major=device.architecture // 10,
            minor=device.architecture % 10,
            multiProcessorCount=device.multiprocessors,
            sharedMemPerBlockOptin=device.shared_per_block,
            sharedMemPerMultiprocessor=device.shared_per_multiprocessor,
            maxThreadsPerMultiProcessor=device.threads_per_multiprocessor,
        )
        gpu._default_stream, libraries = _Stream(self.clock, gpu), gpu.libraries
        libraries.cupy.cuda.Stream = lambda non_blocking: _Stream(self.clock, gpu)
        libraries.cupy.cuda.get_current_stream = lambda: gpu.current_stream
        libraries.cupy.empty = lambda shape, dtype: arrays.DeviceArray(gpu, np.empty(shape, dtype))
        libraries.cupy.RawModule = lambda **_: types.SimpleNamespace(
            get_function=lambda _: functools.partial(self._sample)
        )
        libraries.cupyx.empty_pinned = self._charged(np.ones)  # Its pages are mapped already.
        libraries.nvtx.annotate = lambda *_, **__: contextlib.nullcontext()

    def _add(self, *phases: Phase) -> None:
        for phase in phases:
            self._gpu.current_stream.timeline.add(phase)

    def _sample(self, grid: Any, block: Any, arguments: tuple[Any, ...]) -> None:
        """The one kernel that is not launched through `_launch`."""
        card, decoding = self._workload.card, self._workload.decoding
        faults = len(arguments[-1]) * (stages.mean_faults(decoding) + 32 if isinstance(decoding, SearchPlan) else 100)
        rate = ASSUMED.issue_slots * card.device.multiprocessors * card.hertz
        self._add(Phase("sampling", faults * ASSUMED.instructions_a_sampled_fault / rate, 1))

    def _launch(self, calls: Any, name: str, grid: tuple[int, ...], *_: Any) -> None:
        with self.clock.paused(ASSUMED.host_seconds_a_launch):
            if not hasattr(calls, "modelled"):
                calls.modelled = ModelledBatch(self._workload, calls._plan, calls._buffers, self._random)
                self.largest_batch = max(self.largest_batch, calls._buffers.layout.shots)
            self._add(*calls.modelled.launch(name, grid))

    def _charged(self, function: Callable[..., Any], copies: bool = False) -> Callable[..., Any]:
        def charged(first: Any, *arguments: Any, **keywords: Any) -> Any:
            with self.clock.paused(ASSUMED.host_seconds_an_array_operation):
                if copies:
                    self._add(Phase("copies", first.values.nbytes / ASSUMED.copied_bytes_a_second, 0))
                return function(first, *arguments, **keywords)

        return charged

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        compute, array = self._charged(arrays.compute), arrays.DeviceArray
        patches: list[Any] = [
            emulator.emulating(self._gpu),
            mock.patch.object(launcher._Calls, "_run", lambda *arguments: self._launch(*arguments)),
            mock.patch.multiple(array, get=self._charged(array.get, True), set=self._charged(array.set, True)),
            *(
                mock.patch.multiple(module, compute=compute, check_call=lambda *_: None)
                for module in (arrays, emulator.gpu)
            ),
            *(mock.patch(f"bpsf_gpu.{module}.time", self.clock) for module in _TIMED_MODULES),
        ]
        with contextlib.ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            yield
