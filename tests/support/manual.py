"""The manual's pages, and small stand-ins for the files that its commands name.

The text is simulated, and the speech is tones.
"""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import soundfile

import lm_plugin
from lm_plugin.rescore.nbest import write_nbest
from tests.support import onnx_models
from tests.support.acoustic import TOKENS, noisy_frames
from tests.support.commands import run
from tests.support.nbest import noisy_lists

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("recipes/*/*.md")])
SPOKEN = {f"talk-{number}": text for number, text in enumerate(["A B", "B A B", "A B A"], 1)}


def write_inputs(folder):
    def write(name, content):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = content.encode()
        (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)

    _write_texts(write)
    _write_speech(folder, write)
    _write_models(folder)
    write_nbest(folder / "test.jsonl", noisy_lists(seed=1))
    write_nbest(folder / "dev.jsonl", noisy_lists(seed=2))
    write("slf/talk-1.slf", "N=3 L=2\nI=0\nI=1\nI=2\nJ=0 S=0 E=1 W=A a=-1\nJ=1 S=1 E=2 W=B a=-1\n")
    shutil.copytree(ROOT / "docs/figures", folder / "docs/figures")


def _write_texts(write):
    # The tiny transducer can say only A and B, so those are most of the text.
    words = ["A", "B", *(first + second for first in "CDEFGH" for second in "ABCDEFGH")]
    shares = np.array([40.0, 30, *[1] * 48])
    rng = np.random.default_rng(0)

    def sentences(count):
        return [" ".join(rng.choice(words, 6, p=shares / shares.sum())) for _ in range(count)]

    names = ["books/1.txt", "books/2.txt", "news/1.txt", "finnish/1.txt", "corpus.txt.gz"]
    for name in [*names, "calls.txt", "calls-dev.txt", "dev.txt", "agenda.txt"]:
        write(name, "\n".join(sentences(300)))
    write("documents/1.txt", " ".join(f"{text.capitalize()}." for text in sentences(100)))
    write("data/train/text", "".join(f"a-{n} {text}\n" for n, text in enumerate(sentences(50))))
    cuts = (ROOT / "tests/text/manifests/cuts.jsonl").read_text("utf-8")
    write("data/fbank/librispeech_cuts_train-clean-100.jsonl.gz", cuts)
    symbols = ["<eps>", *words, "<UNK>", "#0", "<s>", "</s>"]
    write("lang/words.txt", "".join(f"{word} {n}\n" for n, word in enumerate(symbols)))
    write("names.txt", "A B\n")


def _write_speech(folder, write):
    transcript = "".join(f"{name} {text}\n" for name, text in SPOKEN.items())
    for name in ("references", "ref", "hyp", "static", "adapted"):
        write(f"{name}.txt", transcript)
    for part in ("audio", "more", "dev"):
        write(f"{part}/text", transcript.replace("talk", part) if part == "dev" else transcript)
        for name, text in SPOKEN.items():
            own = name.replace("talk", part) if part == "dev" else name
            soundfile.write(folder / part / f"{own}.wav", onnx_models.speak(text), 16000)
    for name in ("talk.flac", "lecture.flac"):
        soundfile.write(folder / name, onnx_models.speak("A B A"), 16000)
    write("tokens.txt", "".join(f"{token} {n}\n" for n, token in enumerate(TOKENS)))
    write("vocab.json", json.dumps({token: n for n, token in enumerate(TOKENS)}))
    (folder / "log-probs").mkdir()
    for name, text in SPOKEN.items():
        np.save(folder / "log-probs" / name, noisy_frames(text))


def _write_models(folder):
    onnx_models.write_model(folder / "zipformer", transducer=True, streaming=True)
    # A folder of this name is taken before the hub's model. The tutorial's test runs the real one.
    hub_name = "facebook/wav2vec2-base-960h"
    onnx_models.write_model(folder / hub_name, transducer=False, streaming=False)
    for name in ("books.lmp", "my.lmp"):
        lm_plugin.train(folder / "books").save(folder / name)
    lm_plugin.train_topics(folder / "books", num_topics=4).save(folder / "books.topics")
    for name in ("3-gram.arpa", "3-gram.arpa.gz", "4-gram.arpa.gz", "calls.arpa"):
        run("export", folder / "books.lmp", "-o", folder / name)
