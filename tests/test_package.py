import ast
import inspect
import pickle
import pydoc
from graphlib import TopologicalSorter

import pytest

import jaxcir as jc
from tests.conftest import ROOT

LAYERS = [
    ["numerics"],
    ["compiling", "loops"],
    ["matrices"],
    ["search", "random"],
    ["results", "distributions"],
    ["inference"],
    ["simulation", "statements"],
    ["models"],
    ["estimators", "datasets"],
    ["files", "reports"],
    ["plots"],
    ["cli"],
    ["__main__", "__init__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            # `from package import module` uses that module, and not the package.
            inside = {path.name for path in ROOT.joinpath(*node.module.split(".")).glob("*")}
            yield from (
                f"{node.module}.{x.name}" if {x.name, f"{x.name}.py"} & inside else node.module for x in node.names
            )


SOURCES = {path.relative_to(ROOT / "jaxcir"): set(imports(path)) for path in (ROOT / "jaxcir").rglob("*.py")}


def test_imports_point_down():
    for path, modules in SOURCES.items():
        own = path.parts[0].removesuffix(".py")
        used = {module.split(".")[1] for module in modules if module.startswith("jaxcir.")} - {own}
        assert all(HEIGHT[other] < HEIGHT[own] for other in used), f"{path} imports {used}"


def test_no_module_imports_itself_through_others():
    """Imports for type checking, or inside functions, count too."""
    graph = {
        ".".join(("jaxcir", *path.with_suffix("").parts)).removesuffix(".__init__"): modules
        for path, modules in SOURCES.items()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("jaxcir.reports.brief") < order.index("jaxcir.reports.report")


def test_the_tuned_path_is_behind_one_seam():
    for path, modules in SOURCES.items():
        if path.parts[0] != "compiling":
            assert not [module for module in modules if module.startswith("jaxcir.compiling.")], path
        elif path.parts[1] not in ("tuned", "switch.py"):
            assert not [module for module in modules if module.startswith("jaxcir.compiling.tuned")], path


def test_pickles_that_name_a_module_which_has_moved_still_open():
    for kind, module in (
        (jc.Study, "study"),
        (jc.OpenStudy, "seasons"),
        (jc.AgeSeries, "stock_series"),
        (jc.Catchability, "catchability"),
    ):
        assert pickle.loads(f"cjaxcir.models.{module}\n{kind.__name__}\n.".encode()) is kind
    assert pickle.loads(b"cjaxcir.results.verdicts\nWaldTest\n.") is jc.WaldTest
    assert pickle.loads(b"cjaxcir.results.scatter\nScatter\n.").__name__ == "ConditionalFactor"


def test_one_module_imports_jaxopt():
    assert [path.name for path, modules in SOURCES.items() if "jaxopt" in modules] == ["roots.py"]


def test_importing_changes_nothing_and_estimating_needs_float64(python):
    code = """
import sys, jaxcir as jc
assert "jax" not in sys.modules
jc.fit, jc.multi_type, jc.read_study, jc.analyze
import jax
assert not jax.config.jax_enable_x64 and not {"jaxopt", "chex", "matplotlib", "openpyxl"} & set(sys.modules)
jc.change_in_ratio([0.3, 0.2], [50, 5])
"""
    assert (
        "RuntimeError: jaxcir needs float64 arithmetic: call jaxcir.enable_x64()"
        in python("-Werror", "-c", code).stderr
    )


def test_help_on_a_model_begins_with_words():
    assert "Callable" not in pydoc.render_doc(jc.Model).split("Methods defined here")[0]


def public_functions():
    for prefix, module in (
        ("", jc),
        *((f"{name}.", getattr(jc, name)) for name in ("models", "random", "plots", "datasets")),
    ):
        for name in getattr(module, "__all__", None) or dir(module):
            member = getattr(module, name)
            if (
                inspect.isfunction(member)
                and name[0] != "_"
                and (hasattr(module, "__all__") or member.__module__ == module.__name__)
            ):
                yield prefix + name, member


@pytest.mark.parametrize(("name", "function"), list(public_functions()), ids=lambda x: x if isinstance(x, str) else "")
def test_each_public_function_has_an_example_and_is_in_the_reference(name, function):
    assert ">>> " in function.__doc__
    assert f"`{name}(" in (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


def test_a_model_says_whether_it_predicts():
    assert jc.models.sites().predicts and not jc.models.removal().predicts
