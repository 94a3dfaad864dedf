"""The code in the docstrings, the README and the manual runs, and prints what they say."""

import doctest
import importlib
import pkgutil
import re
import shlex

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxcir as jc
from jaxcir.cli.main import main
from jaxcir.cli.options import build_parser
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("control.md", "random-effects.md")
MODULES = [found.name for found in pkgutil.walk_packages(jc.__path__, "jaxcir.") if found.name != "jaxcir.__main__"]

pytestmark = [pytest.mark.usefixtures("at_root"), pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")]


@pytest.mark.slow
def test_docstrings():
    names = {"jax": jax, "jnp": jnp, "np": np, "jc": jc}
    results = [doctest.testmod(importlib.import_module(module), extraglobs=names) for module in MODULES]
    plt.close("all")
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 100


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
        if "```python" in page.read_text("utf-8")
    ],
)
def test_page(page, capsys):
    """A text block straight after a Python block is what it prints; "..." stands for anything."""
    names, checker = {}, doctest.OutputChecker()
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert checker.check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), printed
    plt.close("all")


def test_commands_parse_and_name_real_files():
    lines = [
        line for page in PAGES for line in re.findall(r"^(?:\.venv/bin/)?jaxcir (.*)", page.read_text("utf-8"), re.M)
    ]
    commands = [line for line in lines if "examples/" in line]
    assert len(commands) >= 5
    for command in commands:
        assert (ROOT / build_parser().parse_args(shlex.split(command)).file).exists()


def test_the_readmes_field_sheet(capsys, monkeypatch):
    monkeypatch.setenv("JAXCIR_NO_CACHE", "1")
    pattern = r"```csv\n(.*?)```.*?bin/jaxcir (.*?)\n```\n\n```text\n(.*?)```"
    table, command, shown = re.search(pattern, PAGES[0].read_text("utf-8"), re.DOTALL).groups()
    assert (ROOT / command.split()[1]).read_text("utf-8") == table and main(command.split()) == 0
    assert doctest.OutputChecker().check_output(shown, capsys.readouterr().out, doctest.ELLIPSIS)


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
