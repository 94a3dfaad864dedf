"""From LLVM's text to code in this process, which lasts as long as the `Library` that holds it."""

import os
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from llvmlite import binding

from jaxcir.compiling.cache import kept

Made = TypeVar("Made")

binding.check_jit_execution()
binding.initialize_native_target()
binding.initialize_native_asmprinter()

TRIPLE, PROCESSOR = binding.get_process_triple(), binding.get_host_cpu_name()
try:
    FEATURES = binding.get_host_cpu_features().flatten()
except RuntimeError:  # on some systems the processor's name says all
    FEATURES = ""
if not TRIPLE.startswith(("x86_64", "aarch64", "arm64")):
    raise OSError(f"there is no native code for {TRIPLE}")
# Of the widest register. Arm's have two, but it has enough of them to work in pairs.
VECTOR_LANES = 8 if "+avx512f" in FEATURES else 4

# A fork waits for LLVM to be idle, or the child would find it locked by a thread that is not there.
lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


def once(make: Callable[[], Made]) -> Callable[[], Made]:
    """`functools.cache`, but safe for threads: of two libraries, one would be freed while it ran."""
    made: list[Made] = []

    def get() -> Made:
        if not made:
            with lock:
                made[:] = made or [make()]
        return made[0]

    return get


class Library:
    """The `exports` of some text, which is written only if the cache has nothing under its name."""

    def __init__(
        self,
        name: str,
        text: Callable[[], str],
        exports: Sequence[str],
        imports: Mapping[str, int] = {},
        optimize: bool = True,
    ) -> None:
        with lock:
            key = repr((name, TRIPLE, PROCESSOR, FEATURES, binding.llvm_version_info))
            builder = binding.JITLibraryBuilder().add_current_process()
            builder.add_object_img(kept(key, lambda: _object_code(text(), optimize), in_memory=False))
            for symbol, address in imports.items():
                builder.import_symbol(symbol, address)
            for symbol in exports:
                builder.export_symbol(symbol)
            linker = binding.create_lljit_compiler(_machine(), use_jit_link=os.name != "nt", suppress_errors=True)
            linked = builder.link(linker, "library")
        self.addresses: list[int] = [linked[symbol] for symbol in exports]
        weakref.finalize(self, _unload, linked, linker).atexit = False


def _machine() -> binding.TargetMachine:
    # The linker on Windows cannot bring distant code within reach.
    layout = {"jit": True} if os.name == "nt" else {"reloc": "pic", "codemodel": "small"}
    return binding.Target.from_triple(TRIPLE).create_target_machine(PROCESSOR, FEATURES, opt=1, **layout)


def _object_code(text: str, optimize: bool) -> bytes:
    with _machine() as machine, binding.create_context() as context, binding.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if optimize:  # only to move variables to registers
            passes = binding.create_new_module_pass_manager()
            passes.add_instruction_combine_pass()
            passes.add_sroa_pass()
            passes.add_loop_rotate_pass()
            passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
        return machine.emit_object(module)


def _unload(linked: binding.ResourceTracker, linker: binding.LLJIT) -> None:
    with lock:
        linked.close()
        linker.close()
