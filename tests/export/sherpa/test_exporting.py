"""Sizes, limits, adaptation, the internal LM and refusals. The text is simulated."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, export_onnx
from lm_plugin.acoustic.network import onnx_runtime
from lm_plugin.export.adapted import Adaptation
from lm_plugin.export.sherpa import sizing
from tests.support.commands import refusal, run
from tests.support.onnx_models import write_model
from tests.support.sherpa_graphs import PLAIN, OfflineGraph, OnlineGraph
from tests.support.sherpa_models import SYMBOLS, write_transducer

onnx = pytest.importorskip("onnx")


@pytest.fixture(autouse=True)
def folder(example_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(example_folder, tmp_path / "examples"))
    return tmp_path / "examples"


def export(lm="books.lmp", **settings):
    return export_onnx(lm, "lm.onnx", tokens="tokens.txt", **settings)


def totals(graph, *sentences):
    table = lm_plugin.token_table("tokens.txt")
    return OnlineGraph(graph.path).totals([table.ids(f"▁{s.replace(' ', '▁')}") for s in sentences])


def test_the_file_is_standard_and_repeatable_and_is_expanded_once(folder):
    contents = export().path.read_bytes()
    assert export().path.read_bytes() == contents
    onnx.checker.check_model("lm.onnx", full_check=True)
    options = onnx_runtime().SessionOptions()
    options.optimized_model_filepath, options.log_severity_level = "loaded.onnx", 4
    onnx_runtime().InferenceSession("lm.onnx", options)
    # Only the expansion of packed tables has this operator. At every call it would be ruinous.
    assert "CumSum" in {node.op_type for node in onnx.load("lm.onnx").graph.node}
    assert "CumSum" not in {node.op_type for node in onnx.load("loaded.onnx").graph.node}


def test_size_bounds_the_file_and_is_spent():
    whole = export()
    assert export(size=whole.nbytes) == whole
    with pytest.raises(LmPluginError, match="no model fits in 1 kB") as refused:
        export(size="1kB")
    smallest = int(re.search(r"takes (\d+) bytes", str(refused.value))[1])
    assert export(size=smallest).nbytes <= smallest
    graph = export(size=smallest + 20_000)
    assert smallest + 10_000 < graph.nbytes == graph.path.stat().st_size <= smallest + 20_000
    assert 0 < graph.ngram_counts[2] < whole.ngram_counts[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "value", "cause"), [("MOST_IDS", 3500, "float32"), ("MOST_BYTES", 180_000, "2 GB")]
)
def test_a_model_past_a_limit_is_refused_with_a_size_that_fits(limit, value, cause, monkeypatch):
    monkeypatch.setattr(sizing, limit, value)
    with pytest.raises(LmPluginError, match=cause) as refused:
        export()
    graph = export(size=re.search(r"--size (\S+) would fit", str(refused.value))[1])
    assert graph.ngram_counts[1] > 0


def test_the_internal_lm_is_subtracted(folder):
    am = write_transducer(folder / "am", streaming=False)
    lm = lm_plugin.train(lm_plugin.Sentences(["A B C D"]), smoothing="witten-bell")
    weights = {"lm_scale": 0, "token_bonus": 0, "ilm_scale": 0.5}
    export_onnx(lm, "lm.onnx", am=am, format="sherpa-offline", **weights)
    # The decoder's logits are 0 but for B's -0.3, and it never repeats the last token's tone.
    expected = -0.5 * (-0.3 - np.log(3 + np.exp(-0.3)) + np.log(1 / 2))
    sentence = [SYMBOLS.index("▁B"), SYMBOLS.index("▁C")]
    assert OfflineGraph(folder / "lm.onnx").totals([sentence]) == pytest.approx(expected, abs=0.04)


def test_topics_are_baked_in_from_either_file(folder):
    lm, topics = lm_plugin.load("books.lmp"), lm_plugin.load_topics("books.topics")
    lm_plugin.bundle(lm, topics, cache=True).save("both.lmp")
    (folder / "agenda.txt").write_text("FERRY QUAY DAWN " * 50)
    run("export", "both.lmp", "-o", "adapted.arpa", "--adapt-to", "agenda.txt")
    expected = lm_plugin.Scorer(lm_plugin.load("adapted.arpa")).score("FERRY QUAY")
    static = lm_plugin.Scorer(lm).score("FERRY QUAY")
    assert abs(expected - static) > 0.01

    text = (folder / "agenda.txt").read_text()
    for settings in ({"lm": "both.lmp"}, {"topics": topics}):
        graph = export(adapt_to=text, **settings, **PLAIN)
        assert totals(graph, "FERRY QUAY") == pytest.approx(expected, abs=1e-3)
    with pytest.warns(LmPluginWarning, match="topics and cache, which an ONNX graph cannot hold"):
        assert totals(export("both.lmp", **PLAIN), "FERRY QUAY") == pytest.approx(static, abs=1e-3)
    for output in (["a.arpa"], ["a.onnx", "--tokens", "tokens.txt"]):
        assert "cannot hold" not in run("export", "both.lmp", "--static", "-o", *output).output


def test_the_text_to_adapt_to_may_be_as_people_write_it(folder):
    def adapted(text):
        return Adaptation(text, "books.topics").table("books.lmp", "a table").log_probs[0]

    (folder / "agenda.txt").write_text("“Ferry,” the quay.", encoding="utf-8")
    expected = adapted("FERRY THE QUAY")
    for text in (folder / "agenda.txt", [["FERRY", "THE"], "QUAY"]):
        np.testing.assert_array_equal(adapted(text), expected)
    with pytest.raises(LmPluginError, match="give Path"):
        adapted("agenda.txt")
    with pytest.warns(LmPluginWarning, match="only 1 of the 3 words"):
        adapted("ferry lautta laituri")


def test_hotwords_from_the_command_line(folder):
    (folder / "hotwords.txt").write_text("QUAY\n")
    plain = totals(export(), "THE QUAY")
    flags = "--tokens", "tokens.txt", "--hotwords", "hotwords.txt", "--hotword-boost", 2
    run("export", "books.lmp", "-o", "LM.ONNX", *flags)
    boosted = totals(SimpleNamespace(path=folder / "LM.ONNX"), "THE QUAY")
    assert boosted == pytest.approx(plain + 2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
def test_a_model_of_units_is_exported_only_over_those_units():
    pytest.importorskip("sentencepiece")
    lm = lm_plugin.train("books.txt", units="pieces", vocab_size=50)
    with pytest.raises(LmPluginError, match="not the acoustic model's tokens"):
        export(lm)
    symbols = ["<blk>", *lm.segmenter.scores]
    graph = export_onnx(lm, "lm.onnx", tokens=symbols, **PLAIN)
    tokens = [symbols.index(unit) for word in ("THE", "QUAY") for unit in lm.segmenter.spell(word)]
    expected = lm_plugin.Scorer(lm).score("THE QUAY")
    assert OnlineGraph(graph.path).totals([tokens]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tokens tokens.txt --ilm-scale 0.2", "needs the transducer"),
        ("--tokens tokens.txt --lm-scale nan", "finite"),
        ("--tokens tokens.txt --format sherpa-offline --end-scale 1", "drop end_scale"),
        ("--tokens tokens.txt --adapt-to books.txt", "no topics"),
        ("--tokens tokens.txt --hotwords missing.txt", "missing.txt"),
        ("--tokens last.txt", "last.txt: has its blank at id 2"),
        ("--am ctc", "is a CTC model"),
    ],
)
def test_what_sherpa_onnx_could_not_use_is_refused(folder, flags, cause):
    (folder / "last.txt").write_text("▁A 0\nB 1\n<blk> 2\n", encoding="utf-8")
    write_model(folder / "ctc", transducer=False, streaming=False)
    assert cause in refusal("export", "books.lmp", "-o", "lm.onnx", *flags.split())
    assert not (folder / "lm.onnx").exists()


def test_flags_that_do_not_go_together_and_outputs_that_are_inputs(folder):
    assert "--am" in run("export", "books.lmp", "-o", "lm.onnx", status=2).output
    assert (
        "for ONNX" in run("export", "books.lmp", "-o", "a.arpa", "--size", "1MB", status=2).output
    )
    am = write_transducer(folder / "am", streaming=True)
    assert "is an input" in refusal("export", "books.lmp", "-o", am / "joiner.onnx", "--am", am)
