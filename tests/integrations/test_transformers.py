"""Our LM inside transformers' own classes, with the real wav2vec2 and a synthetic voice."""

import numpy as np
import pytest

import lm_plugin
from lm_plugin.integrations.pyctcdecode import language_model

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]

MODEL = "facebook/wav2vec2-base-960h"
VOICE = "en/en_US/john/medium/en_US-john-medium.onnx"
# The recogniser cannot know how these names are spelt, and the LM does.
SPOKEN, WRITTEN = "Catherine met Stephen at the ferry.", "KATHARINE MET STEVEN AT THE FERRY"
TEXT = [WRITTEN, "THE FERRY LEFT AT DAWN", "STEVEN MET KATHARINE"] * 20


@pytest.fixture(scope="module")
def transformers():
    pytest.importorskip("pyctcdecode", reason="see tests/requirements-no-deps.txt")
    return pytest.importorskip("transformers")


def downloaded(load, *arguments):
    try:
        return load(*arguments)
    except OSError as error:
        pytest.skip(f"{arguments[0]} could not be downloaded: {error}")


@pytest.fixture(scope="module")
def audio(transformers):
    piper, hub, soxr = map(pytest.importorskip, ("piper", "huggingface_hub", "soxr"))
    files = [
        downloaded(hub.hf_hub_download, "rhasspy/piper-voices", VOICE + ending)
        for ending in ("", ".json")
    ]
    steady = piper.SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0)
    (chunk,) = piper.PiperVoice.load(*files).synthesize(SPOKEN, steady)
    return np.pad(soxr.resample(chunk.audio_float_array, chunk.sample_rate, 16000), 3200)


@pytest.fixture(scope="module")
def model(transformers):
    return downloaded(transformers.AutoModelForCTC.from_pretrained, MODEL).eval()


@pytest.fixture(scope="module")
def processor(transformers):
    """As docs/other-decoders.md makes it."""
    from pyctcdecode import Alphabet, BeamSearchDecoderCTC

    plain = downloaded(transformers.AutoProcessor.from_pretrained, MODEL)
    scorer = lm_plugin.Scorer(lm_plugin.train(lm_plugin.Sentences(TEXT), smoothing="witten-bell"))
    vocabulary = plain.tokenizer.get_vocab()
    alphabet = Alphabet.build_alphabet(sorted(vocabulary, key=vocabulary.get))
    decoder = BeamSearchDecoderCTC(alphabet, language_model(scorer, plain.tokenizer))
    return transformers.Wav2Vec2ProcessorWithLM(plain.feature_extractor, plain.tokenizer, decoder)


def test_the_processor_corrects_the_greedy_text(processor, model, audio):
    inputs = processor(audio, sampling_rate=16000, return_tensors="pt")
    logits = model(**inputs).logits.detach().numpy()
    greedy = processor.tokenizer.decode(logits[0].argmax(axis=1))
    assert greedy != WRITTEN and " MET " in greedy
    options = {"token_min_logp": -20, "beam_prune_logp": -30, "alpha": 1.5}
    assert processor.decode(logits[0], **options).text == WRITTEN
    # This forks a pool of workers.
    assert processor.batch_decode(logits.repeat(2, 0), **options).text == [WRITTEN] * 2
    assert processor.decode(logits[0], alpha=0.0, beta=0.0).text == greedy


def test_the_pipeline_gives_the_lms_words_with_their_times(transformers, processor, model, audio):
    processor.decoder.reset_params(alpha=1.5, beta=1.5)
    recognise = transformers.pipeline(
        "automatic-speech-recognition",
        model=model,
        tokenizer=processor.tokenizer,
        feature_extractor=processor.feature_extractor,
        decoder=processor.decoder,
    )
    wide = {"token_min_logp": -20, "beam_prune_logp": -30}
    found = recognise(audio, return_timestamps="word", decoder_kwargs=wide)
    assert found["text"] == WRITTEN
    assert [chunk["text"] for chunk in found["chunks"]] == WRITTEN.split()


def test_saving_the_processor_gives_our_one_line_error(processor, tmp_path):
    with pytest.raises(lm_plugin.LmPluginError, match="call language_model again") as caught:
        processor.save_pretrained(str(tmp_path))
    assert "\n" not in str(caught.value)
