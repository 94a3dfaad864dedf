"""The tuned path. A program becomes a tape of scalar operations, which `native` runs on many rows at once.

Only this file is used from outside the folder, and only through `switch.tuned_path`. Importing it
raises if this machine or this JAX lacks something.
"""

from jax.ad_checkpoint import checkpoint_name as named

from jaxcir.compiling.native.runner import start_compiling
from jaxcir.compiling.tuned import self_tests
from jaxcir.compiling.tuned.converting import routine_of
from jaxcir.compiling.tuned.limits import allowance_for
from jaxcir.compiling.tuned.primitive import bind
from jaxcir.compiling.tuned.translation import ABSENT, SEED

__all__ = ["ABSENT", "SEED", "allowance_for", "bind", "named", "routine_of"]

self_tests.check_primitive(bind)
start_compiling()
