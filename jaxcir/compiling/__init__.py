"""How functions are compiled and run. The rest of the package uses only the names here."""

from jaxcir.compiling.cache import disable_cache, enable_cache
from jaxcir.compiling.calls import Bound, Fixed, Static, bound, with_keys, without_keys
from jaxcir.compiling.entry import Rows, compiled, is_tracing, map_in_chunks, trace_state
from jaxcir.compiling.lapack import keep_lapack_on_one_thread
from jaxcir.compiling.marks import jacobian, masked, rowwise, slopes_along, sparse
from jaxcir.compiling.progress import on_terminal
from jaxcir.compiling.switch import use_tuned_path

__all__ = [
    "Bound",
    "Fixed",
    "Rows",
    "Static",
    "bound",
    "compiled",
    "disable_cache",
    "enable_cache",
    "is_tracing",
    "jacobian",
    "map_in_chunks",
    "masked",
    "on_terminal",
    "rowwise",
    "slopes_along",
    "sparse",
    "trace_state",
    "use_tuned_path",
    "with_keys",
    "without_keys",
]

keep_lapack_on_one_thread()
