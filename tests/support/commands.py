"""Running commands in-process."""

from click.testing import CliRunner

from lm_plugin.cli.main import main


def run(*arguments, status=0):
    """The result of a command that must end with that status, and never with a traceback."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def refusal(*arguments):
    """The last line of a command that refuses its input."""
    line = run(*arguments, status=1).output.splitlines()[-1]
    assert line.startswith("Error: ")
    return line
