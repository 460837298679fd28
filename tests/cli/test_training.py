import json

import pytest
from click.testing import CliRunner

import lm_plugin
from lm_plugin.base import threads
from lm_plugin.cli.main import COMMANDS, main
from tests.support import commands
from tests.support.texts import markov_sentences

SENTENCES = markov_sentences()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, part in (("all", SENTENCES), ("a", SENTENCES[:150]), ("b", SENTENCES[150:])):
        (tmp_path / f"{name}.txt").write_text("\n".join(part))
    (tmp_path / "empty.txt").touch()
    return tmp_path


def run(command, **options):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False, **options)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_text_a_pipe_and_merged_counts_give_one_file(folder):
    run("train all.txt -o text.lmp")
    run("train - -o piped.lmp", input="\n".join(SENTENCES))
    run("count a.txt -o a.counts --order 4")
    run("count a.counts b.txt -o all.counts")
    run("train all.counts -o counts.lmp --order 3")
    assert len({(folder / f"{name}.lmp").read_bytes() for name in ("text", "piped", "counts")}) == 1


def test_info_accounts_for_every_byte(folder):
    run("train all.txt -o whole.lmp --smoothing witten-bell --vocab-size 30 --cutoffs 0,0,1")
    run("compress whole.lmp -o small.lmp --ngrams 100 --bits 5")
    facts = json.loads(run("info small.lmp --json"))
    assert (facts["words"], sum(facts["ngrams"][1:]), facts["bits"]) == (33, 100, 5)
    assert sum(facts["bytes_by_part"].values()) == (folder / "small.lmp").stat().st_size
    assert "2-gram keys" in run("info small.lmp")


def test_a_listed_word_is_in_the_model_even_if_never_seen(folder):
    (folder / "words.txt").write_text("A\nB\nNEVER\n")
    run("train all.txt -o model.lmp --vocab words.txt")
    assert list(lm_plugin.load("model.lmp").vocabulary)[3:] == ["A", "B", "NEVER"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train missing.txt", "missing.txt: no such file"),
        ("train empty.txt", "empty.txt: holds no words"),
        ("train all.txt --order 0", "order must be from 1"),
        ("train all.txt --size big", "not a size"),
        ("train all.txt --size 1MB --ngrams 5", "not both"),
        ("train all.txt --size 100", "no model fits"),
        ("train all.txt --cutoffs 0,2,1", "never fall"),
        ("train all.txt --held-out a.txt", "no use for held-out text"),
        ("compress all.txt", "all.txt: has no \\data\\ line"),
        ("count missing.txt --order 65", "order must be from 1"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(folder, command, message):
    assert message in commands.refusal(*command.split(), "-o", "out")
    assert not list(folder.glob("*out*"))


@pytest.mark.parametrize(
    "command",
    [
        "train b.txt a.txt -o a.txt",
        "train b.txt --vocab a.txt -o ./a.txt",
        "train . -o a.txt",
        "count a.txt -o link",
        "compress a.txt -o a.txt",
        "mix one two --dev a.txt -o a.txt",
        "export model --symbols a.txt --format fst-text -o a.txt",
    ],
)
def test_an_output_never_replaces_an_input(folder, command):
    (folder / "link").symlink_to("a.txt")
    assert "would be lost" in commands.refusal(*command.split())
    assert (folder / "a.txt").read_text() == "\n".join(SENTENCES[:150])


@pytest.mark.parametrize(("name", "message"), [("lm.arpa.gz", "export"), ("-", "name of a file")])
def test_a_name_that_promises_something_else_is_refused(folder, name, message):
    assert message in commands.refusal("train", "a.txt", "-o", name)
    assert not (folder / name).exists()


def test_a_graph_and_its_symbols_do_not_share_a_name():
    clash = ("export", "model", "-o", "G.fst.txt", "--write-symbols", "G.fst.txt")
    assert "different names" in commands.run(*clash, status=2).output


def test_what_is_not_training_text_is_named(folder):
    run("train a.txt -o model")
    run("export model -o model.arpa")
    assert "model.arpa: is an ARPA model" in commands.refusal("train", "model.arpa", "-o", "out")
    assert "no text was given" in commands.refusal("train", "", "-o", "out")
    run("count a.txt -o books/a.counts")
    too_high = commands.refusal("train", "books", "--order", 4, "-o", "out")
    assert "a.counts: has counts up to order 3" in too_high
    (folder / "a.txt").rename(folder / "books" / "a.txt")
    assert "a.counts: lies among the text" in commands.refusal("train", "books", "-o", "out")


def test_a_word_list_does_the_same_to_counts_as_to_text(folder):
    (folder / "words.txt").write_text("a\nB\nNEVER\n")
    run("count all.txt -o all.counts")
    for name in ("all.txt", "all.counts"):
        result = commands.run("train", name, "--vocab", "words.txt", "-o", f"{name}.lmp")
        assert "the listed words cover only" in result.output
    assert (folder / "all.txt.lmp").read_bytes() == (folder / "all.counts.lmp").read_bytes()


def test_info_on_counts_estimates_nothing(folder):
    (folder / "tiny.txt").write_text("A B\n")
    run("count tiny.txt -o tiny.counts")
    assert commands.run("info", "tiny.counts").output.startswith("kind: counts")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_has_an_example(command):
    examples = run(f"{command} --help").partition("Example")[2].splitlines()
    calls = [line.split()[2:] for line in examples if f"lm-plugin {command} " in f"{line} "]
    takes_arguments = bool(main.get_command(None, command).params)
    assert calls and any(calls) == takes_arguments


def test_one_thread_starts_no_other(monkeypatch):
    monkeypatch.setenv("LM_PLUGIN_THREADS", "4")
    monkeypatch.setattr(threads, "ThreadPoolExecutor", None)
    run("train a.txt b.txt -o model.lmp --size 5kB --threads 1")
    with pytest.raises(TypeError):
        run("train a.txt b.txt -o model.lmp")
