"""Cuts the checks into slices and tiles, as kernels/cuda/model.cu describes. Depends on the model alone."""

import dataclasses

import numpy as np

from bpsf_gpu.graph.graph import Graph

WARP = 32
_EDGE_CHOICES = (2, 4, 6, 8, 10, 12, 14, 16, 18, 20)
_SLICE_OVERHEAD = 5  # A slice's fixed work, in edges; from the machine code.
MAX_WARPS = 16
_VARIABLES_A_WARP = 512  # For a lone shot.
_BANKS = 32


@dataclasses.dataclass(frozen=True)
class Tiles:
    edges: int  # In a slice.
    threads: int  # In a block.
    place_bytes: int  # Of a variable's posterior: 2 in the int16 kernels, and 4 in the int8 one.
    max_lanes: int  # That one check takes within a tile.
    variables: np.ndarray  # (tiles, WARP, edges). Padding points to the thread's spare variable.
    checks: np.ndarray  # (tiles, WARP): the check's detector << 6 | its lanes.
    layer_tiles: np.ndarray  # Where each layer's tiles start,
    layer_wide: np.ndarray  # and its wide checks,
    wide_tiles: np.ndarray  # and each wide check's tiles, which follow all the others.

    @property
    def has_wide_checks(self) -> bool:
        return len(self.wide_tiles) > 1


def in_octets(count: int) -> int:
    return -(-count // 8) * 8


def _lanes(weights: np.ndarray, edges: int) -> np.ndarray:
    """A power of two up to a warp; for a wide check, whole warps."""
    needed = np.maximum(-(-weights // edges), 1)
    return np.where(needed > WARP, -(-needed // WARP) * WARP, 1 << np.ceil(np.log2(needed)).astype(np.int64))


def _tile_counts(lanes: np.ndarray, layer: np.ndarray, layers: int) -> np.ndarray:
    return -(-np.bincount(layer, lanes, layers).astype(np.int64) // WARP)


def _starts(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _spread_over_banks(variables: np.ndarray, in_a_word: int) -> np.ndarray:
    """Reorders each slice's edges so that a warp's lanes seldom meet in a bank of shared memory."""
    count, _, edges = variables.shape
    tile = np.arange(count)
    load = np.zeros((count, _BANKS, edges), np.int8)
    spread = np.empty_like(variables)
    for lane in range(WARP):
        taken = np.zeros((count, edges), np.int8)
        for variable in variables[:, lane].T:
            bank = variable // in_a_word % _BANKS
            step = (load[tile, bank] + taken).argmin(axis=1)
            spread[tile, lane, step], taken[tile, step] = variable, 2 * WARP
            load[tile, bank, step] += 1
    return spread


def make_tiles(graph: Graph, warps: int | None = None, place_bytes: int = 2, for_latency: bool = False) -> Tiles:
    """Slices are cut for the least work, or `for_latency` for the shortest path through the layers."""
    weights, layer = graph.checks.sizes, graph.layer.astype(np.int64)
    layers = int(layer.max(initial=0)) + 1

    def work(edges: int) -> int:
        lanes = _lanes(weights, edges)
        counts = _tile_counts(lanes, layer, layers)
        if for_latency:  # A multiprocessor has four schedulers, and a lone warp keeps one about a third busy.
            counts = (counts + 12 * -(-counts // MAX_WARPS)) * (1 + (lanes.max(initial=0) > WARP))
        return int(counts.sum()) * (edges + _SLICE_OVERHEAD)

    edges = min(_EDGE_CHOICES, key=work)
    lanes = _lanes(weights, edges)
    wide = lanes > WARP
    counts = _tile_counts(np.where(wide, 0, lanes), layer, layers)
    layer_tiles = _starts(counts)
    # Enough warps for the layer that a typical tile is in, and for those that are not much larger.
    needed = int(counts[counts * counts.sum() <= 1.5 * (counts @ counts)].max(initial=0))
    warps = warps or int(np.clip(max(needed, for_latency * graph.num_variables // _VARIABLES_A_WARP), 2, MAX_WARPS))

    # Within a layer, checks with more lanes come first, which aligns each to its number of lanes.
    order = np.lexsort((-lanes, layer, wide))
    narrow_order, wide_order = np.split(order, [len(order) - wide.sum()])
    first_slice = np.zeros(len(order), np.int64)
    packed = _starts(lanes[narrow_order])[:-1]
    narrow_layer = layer[narrow_order]
    first_slice[narrow_order] = (
        WARP * layer_tiles[narrow_layer] + packed - packed[np.searchsorted(narrow_layer, narrow_layer)]
    )
    wide_tiles = layer_tiles[-1] + _starts(lanes[wide_order] // WARP)
    first_slice[wide_order] = WARP * wide_tiles[:-1]
    layer_wide = _starts(np.bincount(layer[wide_order], minlength=layers))

    warp_of_tile = np.concatenate([
        np.arange(layer_tiles[-1]) - np.repeat(layer_tiles[:-1], counts),
        np.repeat(np.arange(len(wide_order)) - layer_wide[layer[wide_order]], np.diff(wide_tiles)),
    ]) % warps  # fmt: skip
    spare = in_octets(graph.num_variables) + WARP * warp_of_tile[:, None] + np.arange(WARP)
    variables = np.repeat(spare.reshape(-1, 1), edges, axis=1)
    check = np.repeat(np.arange(len(weights)), weights)
    step, lane = np.divmod(np.arange(len(check)) - graph.checks.start[check], lanes[check])
    variables[first_slice[check] + lane, step] = graph.checks.index

    # A lane with no check gets one lane's worth of padding, under the detector that never fires.
    checks = np.full(len(variables), graph.num_detectors << 6 | 1)
    check = np.repeat(np.arange(len(weights)), lanes)
    lane = np.arange(len(check)) - _starts(lanes)[check]
    checks[first_slice[check] + lane] = graph.check_detector[check] << 6 | np.minimum(lanes[check], WARP)
    return Tiles(
        edges=edges,
        threads=WARP * warps,
        place_bytes=place_bytes,
        max_lanes=int(lanes[~wide].max(initial=1)),
        variables=_spread_over_banks(variables.reshape(-1, WARP, edges), 4 // place_bytes),
        checks=checks.reshape(-1, WARP),
        layer_tiles=layer_tiles,
        layer_wide=layer_wide,
        wide_tiles=wide_tiles,
    )
