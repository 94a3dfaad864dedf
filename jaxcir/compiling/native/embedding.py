"""Runs a tape inside a program that XLA compiles, through `jax.ffi`, on XLA's own threads.

The tape is an operand, so the program holds no address and may be cached. The handler finds a tape's native code by
its digest, and interprets one that has none.
"""

import ctypes
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcir.compiling.native import ir, llvm
from jaxcir.compiling.native.ir import HALF, INT, WORD, Function, Value
from jaxcir.compiling.native.runner import Runner, runtime
from jaxcir.compiling.native.scheduler import Job, array_of, job_of, space_of
from jaxcir.compiling.native.tape import LANES, Number
from jaxcir.numerics.host import n_cores

_TARGET = "jaxcir_tape"
# Places, in words, within the structures of version 0.3 of jaxlib's `xla/ffi/api/c_api.h`. XLA refuses a handler
# whose version it no longer supports.
_VERSION = 0 | 3 << 32
_FRAME_EXTENSION, _FRAME_API, _FRAME_CONTEXT, _FRAME_OPERANDS, _FRAME_RESULTS, _FRAME_FUTURE = 1, 2, 3, 9, 14, 21
_EXTENSION_TYPE, _EXTENSION_METADATA, _METADATA_VERSION, _BUFFER_DATA = 1, 3, 3, 3
_ERROR_DESTROY, _SCHEDULE, _FUTURE_CREATE, _FUTURE_SET_AVAILABLE = 8, 17, 19, 20

# Nothing can be compiled once the caller's program is running, so it is taken to run each block so often for a row.
_RUNS_OF_A_ROW = 8
# A thread is worth waking for so many instructions of a tape.
_WORK_OF_A_THREAD = 10_000

# The address of `Runner.code` for some tapes, by digest. The last word counts the calls that may be using one.
_directory = np.zeros(1024 + 1, np.int64)
_retired: list[object] = []


class _Crew(NamedTuple):
    """What comes before the `Job`."""

    started: Number
    finished: Number
    n_threads: Number
    memory_bytes: Number  # for each
    memory: Number
    api: Number
    future: Number


def call(
    runner: Runner,
    inputs: Sequence[Array],
    mapped: Sequence[bool],
    outputs: Sequence[jax.ShapeDtypeStruct],
    n_rows: int,
) -> list[Array]:
    tape, n_tiles = runner.tape, -(-n_rows // LANES)
    runner.compile_for(n_tiles * _RUNS_OF_A_ROW)
    if runner.libraries:
        _enter(runner)
    n_threads = max(min(n_cores(), n_tiles, n_tiles * len(tape.instructions) // _WORK_OF_A_THREAD), 1)
    wave = runner.wave(-(-n_rows // n_threads))
    size = space_of(0, tape.header, wave).end // WORD + LANES
    sizes = [x.size for x in inputs] + [x.size for x in outputs]
    job = job_of(n_rows, wave, sizes, mapped, [0] * (2 + len(sizes)))
    job = np.r_[_Crew(0, 0, n_threads, size * WORD, 0, 0, 0), job]
    results = [jax.ShapeDtypeStruct(job.shape, np.int64), jax.ShapeDtypeStruct((n_threads, size), np.int64), *outputs]
    _registered()
    return list(jax.ffi.ffi_call(_TARGET, results, input_output_aliases={0: 0})(job, tape.image, *inputs)[2:])


def _enter(runner: Runner) -> None:
    place, address = runner.tape.header.digest % (len(_directory) - 1), runner.code.ctypes.data
    if _directory[place] != address:
        _directory[place] = address
        weakref.finalize(runner, _retire, place, runner.code, runner.libraries).atexit = False


def _retire(place: int, code: np.ndarray, libraries: object) -> None:
    """XLA may still be running what Python has dropped. Then it is freed with the next."""
    with llvm.lock:
        if _directory[place] == code.ctypes.data:
            _directory[place] = 0
        _retired.append((code, libraries))
        if not _registered()[1]():
            _retired.clear()


@llvm.once
def _registered() -> tuple[llvm.Library, Callable[[], int]]:
    """Registers the handler. Gives its code, and a function that counts the calls under way."""
    count = Function("count", 1)
    count.leave(_calls(count).atomic_add(0))
    imports = {"run": runtime()[0].addresses[0], "directory": _directory.ctypes.data}
    library = llvm.Library("handler", lambda: ir.module([_handler(), _worker(), count]), ["handle", "count"], imports)
    handle, counter = map(ctypes.CFUNCTYPE(ctypes.c_int64), library.addresses)
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(handle), platform="cpu")
    return library, counter


def _calls(f: Function) -> Value:
    return f.outside("directory") + (len(_directory) - 1) * WORD


def _handler() -> Function:
    f = Function("handle", 1)
    [frame] = f.arguments
    extension = frame[_FRAME_EXTENSION]
    # As it is registered, a handler is asked for its version.
    with f.when(~extension.equals(0), lambda: (extension + _EXTENSION_TYPE * WORD).load(HALF).equals(1)):
        extension[_EXTENSION_METADATA][_METADATA_VERSION] = _VERSION
        f.leave(0)

    operands, results, api = frame[_FRAME_OPERANDS], frame[_FRAME_RESULTS], frame[_FRAME_API]
    crew, image = results[0][_BUFFER_DATA], operands[1][_BUFFER_DATA]
    job = crew + len(_Crew._fields) * WORD
    given, n_threads = job.record(Job), crew.record(_Crew).n_threads
    with f.each(0, given.n_arrays) as i:
        buffer = (i < given.n_inputs).select(operands, results - given.n_inputs * WORD)[i + 2]
        array_of(job, i)[0] = buffer[_BUFFER_DATA]
    crew.set(_Crew, memory=results[1][_BUFFER_DATA], api=api)
    job.set(Job, image=image)

    _calls(f).atomic_add(1)
    code = (f.outside("directory") + (image[0] & (len(_directory) - 2)) * WORD).atomic_load()
    with f.when(~code.equals(0), lambda: code[0].equals(image[0])):
        job.set(Job, code=code)

    with f.when(n_threads > 1):
        request = f.variable(3 * WORD, 0, 0)
        f.call(api[_FUTURE_CREATE], request)
        frame[_FRAME_FUTURE] = request[2]
        crew.set(_Crew, future=request[2])
    work = Value(f, "@work", "ptr").convert("ptrtoint", INT)
    with f.each(1, n_threads):
        error = f.call(api[_SCHEDULE], f.variable(5 * WORD, 0, frame[_FRAME_CONTEXT], work, crew))
        with f.when(~error.equals(0)):  # there is no pool
            f.call(api[_ERROR_DESTROY], f.variable(3 * WORD, 0, error))
            f.call(work, crew)
    f.call(work, crew)
    return f


def _worker() -> Function:
    """The last to finish tells XLA, so no thread waits for another."""
    f = Function("work", 1)
    [address] = f.arguments
    crew, started, finished = address.record(_Crew), address, address + WORD
    memory = crew.memory + started.atomic_add(1) * crew.memory_bytes
    memory[0] = memory[1] = 0
    with f.repeat(lambda: f.call(f.outside("run"), address + len(_Crew._fields) * WORD, memory)):
        pass
    with f.when(finished.atomic_add(1).equals(crew.n_threads - 1)):
        _calls(f).atomic_add(-1)
        with f.when(~crew.future.equals(0)):
            f.call(crew.api[_FUTURE_SET_AVAILABLE], f.variable(3 * WORD, 0, crew.future))
    return f
