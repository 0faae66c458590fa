import pytest

from quatstream.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Filters in.csv of a scratch folder into out.csv, and gives all that was said."""
    monkeypatch.chdir(tmp_path)

    def command(flags="", status=0):
        ended = main(["run", "in.csv", "-o", "out.csv", *flags.split()])
        said = "".join(capsys.readouterr())
        assert ended == status, said
        return said

    return command
