"""Both graphs in the real sherpa-onnx, with the arguments that the command prints."""

import json

import numpy as np
import pytest

import lm_plugin
from lm_plugin.evaluate.sherpa import SherpaRecogniser
from lm_plugin.evaluate.sweep.config import read_config
from lm_plugin.evaluate.sweep.run import run_sweep
from tests.support.commands import run
from tests.support.sherpa_graphs import OnlineGraph
from tests.support.sherpa_models import SYMBOLS, speak, write_transducer

sherpa_onnx = pytest.importorskip("sherpa_onnx")
soundfile = pytest.importorskip("soundfile")

# A and B sound alike, and the text has A after C but B after D.
TEXT = ["C A", "D B", "C A D B", "D B C A"] * 20
SPOKEN = "D B C A"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lm_plugin.train(lm_plugin.Sentences(TEXT), smoothing="witten-bell").save("model.lmp")
    return tmp_path


def transcribe(am, graph, streaming):
    return SherpaRecogniser(am, graph, {}, streaming).transcribe(speak(SPOKEN)).text


def test_the_online_graph_is_fused_as_it_scores(folder):
    am = write_transducer(folder / "am", streaming=True)
    assert transcribe(am, None, streaming=True) == "D A C A"
    printed = run("export", "model.lmp", "-o", "lm.onnx", "--am", am).stdout
    assert "--lm-scale=1.0" in printed
    recogniser = eval(printed.split("\n\n")[1], {"sherpa_onnx": sherpa_onnx})

    stream = recogniser.create_stream()
    stream.accept_waveform(16000, speak(SPOKEN))
    stream.input_finished()
    while recogniser.is_ready(stream):
        recogniser.decode_stream(stream)
    assert recogniser.get_result(stream) == SPOKEN
    scores = OnlineGraph(folder / "lm.onnx").scores(
        [SYMBOLS.index(f"▁{w}") for w in SPOKEN.split()]
    )
    np.testing.assert_allclose(recogniser.lm_probs(stream), scores[:-1], atol=1e-4)


def test_the_offline_graph_rescores_a_batch_that_holds_silence(folder):
    am = write_transducer(folder / "am", streaming=False)
    assert transcribe(am, None, streaming=False) == "D A C A"
    flags = "--am", am, "--json"
    arguments = json.loads(run("export", "model.lmp", "-o", "lm.onnx", *flags).stdout)["arguments"]
    recogniser = sherpa_onnx.OfflineRecognizer.from_transducer(**arguments)

    for texts in ([SPOKEN, "", "D B"], [""]):
        streams = [recogniser.create_stream() for _ in texts]
        for stream, text in zip(streams, texts):
            stream.accept_waveform(16000, speak(text) if text else np.zeros(8000, np.float32))
        recogniser.decode_streams(streams)
        assert [stream.result.text.strip() for stream in streams] == texts


def test_a_graph_for_the_other_recogniser_is_pointed_out(folder):
    am = write_transducer(folder / "am", streaming=False)
    with pytest.warns(lm_plugin.LmPluginWarning, match="--format sherpa-offline"):
        graph = lm_plugin.export_onnx("model.lmp", "lm.onnx", am=am, format="sherpa-online")
    assert "encoder" not in graph.arguments


@pytest.mark.slow
@pytest.mark.parametrize("streaming", [True, False])
def test_a_sweep_measures_the_exported_files(folder, streaming):
    pytest.importorskip("matplotlib")
    write_transducer(folder / "am", streaming)
    for part, text in (("test", SPOKEN), ("dev", "C A D B")):
        (folder / part).mkdir()
        soundfile.write(folder / part / f"{part}-1.wav", speak(text), 16000)
    (folder / "ref").write_text(f"test-1 {SPOKEN}\ndev-1 C A D B\n")
    task = "{sherpa: test, am: am, ref: ref, tune: dev, tune_ref: ref, tune_decodes: 2}"
    (folder / "sweep.yaml").write_text(
        "memory: false\n"
        "series: {ours: {files: model.lmp, adaptations: [cached]}}\n"
        "adaptations: {cached: {cache: true}}\n"
        f"tasks: {{deployed: {task}}}\n"
    )
    with pytest.warns(lm_plugin.LmPluginWarning, match="cannot adapt"):
        rows = run_sweep(read_config(folder / "sweep.yaml")).rows
    no_lm, static, adapted = (row.outcomes["deployed"] for row in rows)
    assert (no_lm.value, static.value, adapted.value) == (25, 0, None)
    graph_format = "sherpa-online" if streaming else "sherpa-offline"
    graph = lm_plugin.export_onnx("model.lmp", "lm.onnx", am="am", format=graph_format)
    assert static.nbytes == graph.nbytes
