"""Spreads chunks of rows over cores, devices and processes, and collects their results on the host."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr

# The most rows, and the most numbers in any one array, of a chunk. A CPU wants chunks that fit its
# cache; an accelerator wants enough rows to fill it.
_CPU_CHUNK, _ACCELERATOR_CHUNK = (2**13, 2**21), (2**18, 2**25)


def default_chunk_size(program: ClosedJaxpr, n: int, backend: str | None = None) -> int:
    """A power of two, so that runs of similar length share their compiled code."""
    most_rows, most_numbers = _CPU_CHUNK if (backend or jax.default_backend()) == "cpu" else _ACCELERATOR_CHUNK
    avals: list[Any] = [var.aval for eqn in program.jaxpr.eqns for var in eqn.outvars] + list(program.out_avals)
    widest = max([1, *(getattr(aval, "size", 1) for aval in avals)])
    share = -(-n // (_n_workers() * jax.process_count()))
    # Several chunks for each worker, so that none is left idle for long, and little is padding.
    share = min(share, max(share // 8, 256))
    return min(most_rows, 1 << max((most_numbers // widest).bit_length() - 1, 0), 1 << (share - 1).bit_length())


def run_chunks(
    chunk: Any, shared: Any, rows: Callable[[int, int], Any], n: int, size: int, progress: bool | None
) -> Any:
    """Join `chunk(shared, rows(first, size))` over n rows. With several processes, all must call this."""
    n_chunks = -(-n // size)
    per_process = -(-n_chunks // jax.process_count())
    offset = jax.process_index() * per_process
    devices = jax.local_devices()[:per_process]
    copies = [jax.device_put(shared, device) for device in devices]
    programs = [
        chunk.lower(copy, jax.device_put(rows(0, size), device)).compile()
        for copy, device in zip(copies, devices, strict=True)
    ]
    shapes, structure = jax.tree.flatten(programs[0].out_info)
    results = [_aligned_empty((per_process * size, *info.shape[1:]), info.dtype) for info in shapes]

    def work(i: int) -> int:
        first, place = (offset + i) * size, i % len(devices)
        for result, leaf in zip(
            results, jax.tree.leaves(programs[place](copies[place], rows(first, size))), strict=True
        ):
            result[i * size : (i + 1) * size] = leaf
        return min(size, n - first)

    mine = range(min(per_process, n_chunks - offset))
    pool = ThreadPoolExecutor(_n_workers())
    try:
        _follow(pool.map(work, mine), min(per_process * size, n - offset * size), progress)
    finally:
        pool.shutdown(cancel_futures=True)
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import process_allgather

        results = process_allgather(results, tiled=True)
    return jax.tree.unflatten(structure, [jax.device_put(result[:n], may_alias=True) for result in results])


def _n_workers() -> int:
    """A compiled chunk uses one core, so a CPU gets a thread for each."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores if jax.default_backend() == "cpu" else 1, jax.local_device_count())


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """JAX takes over a 64-byte-aligned array without copying it."""
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + 64, np.uint8)
    skip = -memory.ctypes.data % 64
    return memory[skip : skip + n_bytes].view(dtype).reshape(shape)


def _follow(finished: Iterable[int], total: int, progress: bool | None) -> None:
    if not (progress or (progress is None and sys.stderr is not None and sys.stderr.isatty())):
        for _ in finished:
            pass
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=" rows", unit_scale=True, delay=0 if progress else 1, leave=bool(progress)) as bar:
        for count in finished:
            bar.update(count)
