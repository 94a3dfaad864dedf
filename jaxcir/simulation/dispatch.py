"""Spreads chunks of rows over cores, devices and processes, and collects their results on the host."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jaxcir.compiling import Bound, Rows, on_terminal
from jaxcir.numerics.host import aligned_empty, n_cores
from jaxcir.numerics.inputs import take_rows
from jaxcir.numerics.types import PyTree

# The rows from one number up to, but not including, another.
Chunks = Callable[[int, int], PyTree]


def run_chunks(fn: Bound, rows: Chunks, n: int, size: int | None, progress: bool | None) -> PyTree:
    """`fn` of each of n rows. With several processes, all must call this."""
    # The shares depend on nothing that may differ between processes, such as their numbers of cores.
    share = -(-n // jax.process_count())
    offset = jax.process_index() * share
    mine = int(np.clip(n - offset, 0, share))

    program = Rows(fn, take_rows(rows(0, 1), 0), share)
    size = min(program.chunk_size(-(-share // _n_workers()), size), share)
    firsts = range(0, mine, size)
    runners = [program.runner(size, device) for device in jax.local_devices()[: len(firsts)]]
    results = [aligned_empty((share, *shape), dtype) for shape, dtype in program.results]

    def work(first: int) -> int:
        last = min(first + size, mine)
        with jax.enable_x64(True):  # a context that the caller opened does not reach this thread
            made = runners[first // size % len(runners)](jax.tree.leaves(rows(offset + first, offset + last)))
            for result, chunk in zip(results, made, strict=True):
                result[first:last] = np.asarray(chunk)[: last - first]
        return last - first

    pool = ThreadPoolExecutor(_n_workers())
    try:
        follow(pool.map(work, firsts), mine, progress)
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.unflatten(program.structure, [jax.device_put(x[:n], may_alias=True) for x in _gathered(results)])


def _gathered(results: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    if jax.process_count() == 1:
        return results
    from jax.experimental.multihost_utils import process_allgather

    return process_allgather(results, tiled=True)


def _n_workers() -> int:
    """A chunk uses one core, so a CPU gets a thread for each."""
    return max(n_cores() if jax.default_backend() == "cpu" else 1, jax.local_device_count())


def follow(finished: Iterable[int], total: int, progress: bool | None, unit: str = "rows") -> None:
    """Run through the counts of work finished, with a bar if it is wanted."""
    if not (progress or (progress is None and on_terminal())):
        for _ in finished:
            pass
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=0 if progress else 1, leave=bool(progress)) as bar:
        for count in finished:
            bar.update(count)
