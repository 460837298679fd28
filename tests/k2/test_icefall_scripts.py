"""The manual's diffs inside icefall's decode.py, streaming_decode.py and ctc_decode.py."""

import functools
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lm_plugin
from lm_plugin.cli.main import main
from lm_plugin.ngram.arpa import write_arpa
from lm_plugin.text.transcripts import group_documents, read_transcripts

pytestmark = pytest.mark.filterwarnings("ignore:the LM (knows only|does not know)")

SEARCH = "--bpe-model lang/bpe.model --decoding-method modified_beam_search"
STREAMING = f"{SEARCH} --causal 1 --chunk-size 16 --left-context-frames 16"
CTC = "--lang-dir lang --decoding-method ctc-prefix-beam-search"
LIKE_ICEFALL = "--beam 4 --candidates 4 --threshold inf --recombine 0 --length-norm"
SAMPLER = "Adapting across utterances"


@pytest.fixture(scope="module")
def experiment(data, icefall_root, tmp_path_factory):
    """The folder that the scripts run in, and the frames of two chapters' shortest utterances."""
    pytest.importorskip("onnx")
    from tests.k2.icefall_scripts import write_experiment

    folder = tmp_path_factory.mktemp("experiment")
    audio = {file.stem: file for file in (data / "speech/tune").rglob("*.opus")}
    chapters = sorted(group_documents(audio).values(), key=len)[-2:]
    by_size = [sorted(names, key=lambda name: audio[name].stat().st_size) for names in chapters]
    names = sorted(name for chapter in by_size for name in chapter[:6])
    (folder / "wav.scp").write_text("".join(f"{name} {audio[name]}\n" for name in names))
    acoustic = lm_plugin.AcousticModel(data / "zipformer")
    frames = dict(lm_plugin.encode_audio(folder / "wav.scp", acoustic, folder / "encoder"))
    write_experiment(folder, frames, data / "zipformer")

    import sentencepiece

    text = list(read_transcripts(data / "transcripts/dev-clean.txt").values())
    sp = sentencepiece.SentencePieceProcessor(model_file=str(folder / "lang/bpe.model"))
    pieces = sp.encode(text, out_type=str)
    train = functools.partial(lm_plugin.train, smoothing="witten-bell")
    train(lm_plugin.Sentences(text)).save(folder / "static.lmp")
    train(lm_plugin.Sentences(map(" ".join, pieces))).save(folder / "tokens.lmp")
    bigram = train(lm_plugin.Sentences(map(" ".join, pieces)), order=2)
    write_arpa(bigram.unpack(), folder / "lang/2gram.arpa")
    lm_plugin.bundle(lm_plugin.load(folder / "static.lmp"), cache=True).save(folder / "adapts.lmp")
    (folder / "no-spellings.txt").write_text("MR MR\n")
    return folder, frames


@pytest.fixture
def script(experiment, icefall_root, monkeypatch):
    from tests.k2.icefall_scripts import Script

    folder, frames = experiment
    monkeypatch.chdir(folder)
    monkeypatch.setenv("LM_PLUGIN_ENCODER_CACHE", str(folder / "encoder"))
    use_lm("static.lmp")
    return functools.partial(Script, icefall_root, monkeypatch, frames)


@pytest.fixture
def decode(data):
    """``lm-plugin decode`` on the same speech. The scripts map no spellings, so nor does this."""

    def run(flags="", source=("wav.scp", "--am", str(data / "zipformer"))):
        arguments = ["decode", *source, "--lm", "books.lmp", "--spellings", "no-spellings.txt"]
        result = CliRunner().invoke(main, [*arguments, *flags.split(), "-o", "hyp.txt"])
        assert result.exit_code == 0, (result.output, result.exception)
        return read_transcripts("hyp.txt")

    return run


@pytest.fixture
def decode_ctc(decode, data, experiment):
    """The same on the output of the scripts' CTC layer, which has the joiner's weights."""
    from recipes.icefall.torch_model import read_parameters

    parameters, (folder, frames) = read_parameters(data / "zipformer"), experiment
    weight, bias = (parameters[f"joiner.output_linear.{name}"] for name in ("weight", "bias"))
    (folder / "ctc").mkdir(exist_ok=True)
    for name, matrix in frames.items():
        logits = weight.new_tensor(matrix) @ weight.T + bias
        np.save(folder / f"ctc/{name}.npy", logits.log_softmax(dim=1).numpy())
    return functools.partial(decode, source=("ctc", "--tokens", "lang/tokens.txt"))


def use_lm(name):
    Path("books.lmp").unlink(missing_ok=True)
    Path("books.lmp").symlink_to(name)


def test_decode_py_gives_our_hypotheses_and_keeps_its_own_results(script, decode):
    unchanged = script("decode.py", "icefall.md", [])
    without_lm = unchanged.run(SEARCH)
    ours = script("decode.py", "icefall.md", ["decode.py"])
    assert ours.run(SEARCH) == [decode()] * 2 != without_lm
    assert not set(ours.files) & set(unchanged.files)


def test_decode_py_takes_a_context_file(script, decode):
    Path("phrases.txt").write_text("THEE :30\n")
    found = script("decode.py", "icefall.md", ["decode.py"]).run(
        f"{SEARCH} --context-file phrases.txt"
    )
    assert found[0] == decode("--hotwords phrases.txt") != decode()


def test_decode_py_adapts_in_reading_order(script, decode, recwarn):
    use_lm("adapts.lmp")
    ours = script("decode.py", "icefall.md", ["decode.py", SAMPLER])
    assert ours.run(SEARCH) == [decode()] * 2
    assert not [each for each in recwarn if "later utterance" in str(each.message)]
    with pytest.warns(lm_plugin.LmPluginWarning, match="later utterance"):
        script("decode.py", "icefall.md", ["decode.py"]).run(SEARCH)


@pytest.mark.parametrize(("lm", "streams"), [("static.lmp", 5), ("adapts.lmp", 1)])
def test_streaming_decode_py(script, decode, lm, streams):
    use_lm(lm)
    ours = script("streaming_decode.py", "icefall.md", ["streaming_decode.py"])
    assert ours.run(f"{STREAMING} --num-decode-streams {streams}") == [decode()] * 2
    assert all("_lm-plugin" in file.name for file in ours.files)


def test_ctc_decode_py(script, decode_ctc):
    ours = script("ctc_decode.py", "icefall.md", ["ctc_decode.py"])
    expected = decode_ctc()
    assert ours.run(CTC)[0] == expected
    assert all(expected.values())
    assert all("_lm-plugin" in file.name for file in ours.files)


def test_the_hook_in_decode_py(script, decode):
    hooked = script("decode.py", "icefall-hooks.md", ["decode.py"])
    weights = "--lm-scale 0.5 --token-bonus 0.6 --ilm-scale 0.2"
    plain = hooked.run(SEARCH)[0]
    assert plain == decode(f"{weights} {LIKE_ICEFALL}")
    assert all("_lm-plugin" in file.name for file in hooked.files)
    Path("phrases.txt").write_text("THE\n")
    boosted = hooked.run(f"{SEARCH} --context-file phrases.txt --context-score 8")[0]
    counts = [" ".join(texts.values()).split().count("THE") for texts in (plain, boosted)]
    assert counts[0] < counts[1]


@pytest.mark.parametrize("method", ["LODR", "lm_shallow_fusion", "lm_rescore", "lm_rescore_LODR"])
def test_each_other_method_has_the_lm_once(script, data, method):
    hooked, calls = script("decode.py", "icefall-hooks.md", ["decode.py"]), []
    search = getattr(hooked.module, name := f"modified_beam_search_{method}")
    setattr(hooked.module, name, lambda **arguments: calls.append(arguments) or search(**arguments))
    scales = "--lm-scale 0.3 --ngram-lm-scale -0.1 --skip-scoring 1"
    found = hooked.run(f"{SEARCH}_{method} --lang-dir lang {scales}")[0]
    assert calls[0].get("context_graph") is None
    assert type(calls[0]["LM"]).__module__.startswith("lm_plugin")
    references = read_transcripts(data / "speech/tune")
    assert lm_plugin.wer({name: references[name] for name in found}, found).rate < 40


def test_the_hook_in_ctc_decode_py(script, decode_ctc):
    hooked = script("ctc_decode.py", "icefall-hooks.md", ["ctc_decode.py"])
    found = hooked.run(f"{CTC}-shallow-fussion --nnlm-scale 0")[0]
    like_icefall = LIKE_ICEFALL.removesuffix("--length-norm")
    assert found == decode_ctc(f"--lm-scale 0.35 --token-bonus 0.8 --word-bonus 0 {like_icefall}")
