import ast
import re
import warnings

import pytest

import jaxcir as jc


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return save


@pytest.fixture
def table(saved):
    """A file from one line of text, in which | ends a row."""
    return lambda text: saved(text.replace("|", "\n") + "\n")


@pytest.fixture
def catches(table):
    """Each study's removals as [class, occasion], in file order."""

    def read(text, **options):
        return [study.removals.T.tolist() for study in jc.read_studies(table(text), **options).values()]

    return read


@pytest.fixture
def advised(table):
    """The arguments with which a refusal ends, and the removals that they give."""

    def follow(text, **options):
        with pytest.raises(ValueError, match="If that is what the table means") as refusal:
            jc.read_studies(table(text), **options)
        call = ast.parse(f"f({re.search(r'(?:reads it|is read) with (.*)$', str(refusal.value))[1]})").body[0].value
        advice = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        with warnings.catch_warnings(action="ignore"):
            return advice, [study.removals.T.tolist() for study in jc.read_studies(table(text), **advice).values()]

    return follow
