"""recipes/icefall/decode.py on a little real speech."""

import pytest
from click.testing import CliRunner

import lm_plugin
from lm_plugin.evaluate.wer import measure
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.transcripts import read_transcripts
from recipes.icefall.decode import main

pytestmark = pytest.mark.filterwarnings("ignore:the LM knows only")


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    audio = sorted((data / "speech/tune").rglob("*.opus"))[:3]
    (folder / "wav.scp").write_text("".join(f"{file.stem} {file}\n" for file in audio))
    text = read_transcripts(data / "transcripts/dev-clean.txt").values()
    letters = (" ".join(f" {line}".replace(" ", "▁")) for line in text)
    for name, lines in (("words", text), ("tokens", letters)):
        lm_plugin.train(Corpus.of(lines), smoothing="witten-bell").save(folder / name)
    return folder


@pytest.mark.parametrize(
    "options",
    [
        "--method graph",
        "--lm words",
        "--lm words --cache",
        "--lm words --method graph-ilm",
        "--lm words --cache --method graph",
        "--lm words --method lm-rescore --lm-scale 0.1",
        "--lm tokens --method shallow-fusion --scale 0.01",
        "--lm tokens --method ngram-rescoring --scale 0.01",
    ],
)
def test_each_method_transcribes_speech(data, icefall_root, folder, monkeypatch, options):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("LM_PLUGIN_ENCODER_CACHE", str(folder / "encoder"))
    places = ["wav.scp", "--icefall", str(icefall_root), "--am", str(data / "zipformer")]
    result = CliRunner().invoke(main, [*places, *options.split(), "-o", "hyp.txt"])
    assert result.exit_code == 0, (result.output, result.exception)
    hyps, references = read_transcripts("hyp.txt"), read_transcripts(data / "speech/tune")
    assert len(hyps) == 3
    assert measure({name: references[name] for name in hyps}, hyps).rate < 25
