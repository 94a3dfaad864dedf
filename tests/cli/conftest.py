import pytest

from jaxcir.cli.main import main


@pytest.fixture
def command(capsys, monkeypatch, at_root):
    monkeypatch.setenv("JAXCIR_NO_CACHE", "1")

    def run(*words, status=0):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert not out and err.startswith("jaxcir") and "Traceback" not in err
        return err if status else out

    return run
