"""What estimators return, and how it is printed."""

import sys
from types import SimpleNamespace

from jaxcir.results import conditional, diagnostics, hypothesis_tests

# A pickle names the module of each class in it, and a `doubt` hook imports its values. These names must still serve.
sys.modules["jaxcir.results.doubts"] = SimpleNamespace(Doubt=diagnostics.Kind)  # type: ignore[assignment]
sys.modules["jaxcir.results.verdicts"] = hypothesis_tests
sys.modules["jaxcir.results.scatter"] = SimpleNamespace(Scatter=conditional.ConditionalFactor)  # type: ignore[assignment]
