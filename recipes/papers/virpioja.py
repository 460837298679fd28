"""Figures 1 and 2 of Virpioja and Kurimo, on Finnish books, with VariKN beside them.

    python -m recipes.papers.virpioja DATA --work DIR --plot docs/figures/virpioja.svg

Needs the `units` and `plot` extras, and `pip install varikn`. Whole works are kept out of
training: a textbook stands for the paper's tabloid, and a novel for its book. The morphs and
VariKN's models are kept in the work folder, so a second run trains only our models.
"""

from __future__ import annotations

import argparse
import json
import math
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import lm_plugin
from lm_plugin.base.errors import require
from lm_plugin.base.files import write_text
from lm_plugin.base.progress import status
from lm_plugin.models.units.learning import find_segmenter
from lm_plugin.models.units.segmenter import Segmenter
from lm_plugin.text.corpus import Corpus, read_corpus
from lm_plugin.text.folders import text_files
from lm_plugin.text.lines import read_lines
from lm_plugin.text.vocabulary import BEGIN, END

# Each of these works is a single file.
TUNING_WORK, TEST_WORKS = "pg12379", {"textbook": "pg49600", "novel": "pg13663"}
TUNING_SENTENCES = 1000
UNITS = 2000
#: VariKN's -D, which gives about 150,000 to 900,000 n-grams. Its -E is twice that.
VARIKN_SCALES = (0.05, 0.03, 0.017)

# Three discounts an order, fitted to the tuning text, with no history across sentences.
VARIKN = """
import sys, time, varikn
text, tuning, arpa, scale = sys.argv[1:]
start = time.process_time()
trainer = varikn.VarigramTrainer(True, False)
trainer.set_datacost_scale(float(scale))
trainer.set_datacost_scale2(2 * float(scale))
trainer.initialize(text, 0, 0, -1, tuning, "<s>", False, "")
trainer.grow(1)
open(arpa + ".seconds", "w").write(str(time.process_time() - start))
trainer.write_file(arpa, True)
"""


class Texts(NamedTuple):
    training: Corpus
    tuning: Corpus
    tests: dict[str, Corpus]

    def cut(self, segmenter: Segmenter) -> Texts:
        tests = {name: segmenter.segment(test) for name, test in self.tests.items()}
        return Texts(segmenter.segment(self.training), segmenter.segment(self.tuning), tests)


class Result(NamedTuple):
    model: str
    parameters: int
    seconds: float
    #: By test text. Ends of sentences count, as units and as words.
    bits_per_unit: dict[str, float]
    bits_per_word: dict[str, float]


def read_texts(folder: Path) -> Texts:
    files = {path.name.split(".")[0]: path for path in text_files(folder)}
    left_out = {work: files.pop(work) for work in (TUNING_WORK, *TEST_WORKS.values())}
    training = read_corpus(list(files.values()))
    letters = {" ", *"".join(training.vocabulary)}

    def spellable(work: str) -> list[str]:
        """Toolkits price an unknown letter differently, so the few sentences with one go."""
        return [line for _, line in read_lines(left_out[work]) if letters.issuperset(line)]

    tests = {name: Corpus.of(spellable(work)) for name, work in TEST_WORKS.items()}
    return Texts(training, Corpus.of(spellable(TUNING_WORK)[:TUNING_SENTENCES]), tests)


def learn_morphs(training: Corpus, path: Path) -> Segmenter:
    if not path.exists():
        write_text(path, json.dumps(find_segmenter("morphs", training, UNITS).scores))
    return Segmenter(json.loads(path.read_text()))


def measure(
    name: str, model: Any, parameters: int, seconds: float, cut: Texts, plain: Texts
) -> Result:
    result = Result(name, parameters, seconds, {}, {})
    for test, corpus in cut.tests.items():
        ids = corpus.with_vocabulary(model.vocabulary).ids
        ids = ids[ids != BEGIN]
        log_prob = model.advance(model.start()[None], ids, np.array([0, len(ids)]))[0].sum()
        bits = -log_prob / math.log(2)
        result.bits_per_unit[test] = bits / len(ids)
        result.bits_per_word[test] = bits / np.count_nonzero(plain.tests[test].ids != BEGIN)
    status(str(result))
    return result


def trainer(cut: Texts, plain: Texts) -> Callable[..., Result]:
    def train(name: str, **options: Any) -> Result:
        if options.get("family") == "varigram":
            options["held_out"] = cut.tuning
        start = time.process_time()
        model: Any = lm_plugin.train(cut.training, vocab_size=UNITS, **options)
        seconds, facts = time.process_time() - start, model.describe()
        parameters = facts.get("parameters") or sum(facts["ngrams"][1:])
        return measure(name, model, parameters, seconds, cut, plain)

    return train


def run_varikn(scale: float, cut: Texts, plain: Texts, work: Path) -> Result:
    arpa = work / f"varikn-{scale}.arpa"
    if not arpa.exists():
        status(f"Training VariKN with -D {scale}")
        words = np.array(list(cut.training.vocabulary), dtype=object)
        spaced = words + np.where(np.arange(len(words)) == END, "\n", " ").astype(object)
        for name, corpus in (("training.txt", cut.training), ("tuning.txt", cut.tuning)):
            ids = corpus.with_vocabulary(cut.training.vocabulary).ids
            write_text(work / name, "".join(spaced[ids]))
        arguments = (work / "training.txt", work / "tuning.txt", arpa, str(scale))
        subprocess.run([sys.executable, "-c", VARIKN, *arguments], check=True, capture_output=True)
    # Its own count, without the suffixes that loading adds.
    counts = re.findall(r"^ngram \d+=(\d+)", arpa.read_text(), flags=re.MULTILINE)
    seconds = float(Path(f"{arpa}.seconds").read_text())
    return measure("VariKN", lm_plugin.load(arpa), sum(map(int, counts[1:])), seconds, cut, plain)


def compare(morphs: Texts, plain: Texts, work: Path) -> Iterator[Result]:
    """VariKN cannot be told an exact size, so each of its models sets the size of ours."""
    theirs = [run_varikn(scale, morphs, plain, work) for scale in VARIKN_SCALES]
    train = trainer(morphs, plain)
    for order in (2, 3):
        yield train("whole n-gram", order=order)
    for result in theirs:
        yield train("pruned 6-gram", order=6, ngrams=result.parameters)
        yield result
        for family in ("varigram", "clustered"):
            yield train(family, family=family, ngrams=result.parameters)


def table(results: list[Result]) -> str:
    columns = [f"Bits a {each}, {test}" for each in ("unit", "word") for test in TEST_WORKS]
    rows = [
        (name, f"{size:,}", *per_unit.values(), *per_word.values(), f"{seconds:.0f}")
        for name, size, seconds, per_unit, per_word in results
    ]
    return tabulate(rows, ["Model", "Parameters", *columns, "CPU s"], "github", floatfmt=".3f")


def plot(results: list[Result], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, test in zip(figure.subplots(1, 2), TEST_WORKS):
        for name, marker in zip(dict.fromkeys(result.model for result in results), "xs^oD"):
            points = [
                (r.parameters / 1e3, r.bits_per_unit[test]) for r in results if r.model == name
            ]
            axes.plot(*zip(*points), marker=marker, label=name)
        axes.set(title=f"Finnish {test}", xlabel="Thousands of parameters", ylabel="Bits a morph")
        axes.grid(alpha=0.3)
        axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    with rc_context({"svg.hashsalt": "virpioja", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds finnish/")
    parser.add_argument("--work", type=Path, required=True, help="a folder for what is built")
    parser.add_argument("--plot", type=Path, help="where to draw the figures")
    arguments = parser.parse_args()
    require("varikn", "this recipe")
    require("matplotlib", "this recipe", "plot")
    arguments.work.mkdir(parents=True, exist_ok=True)

    plain = read_texts(arguments.data / "finnish")
    morphs = plain.cut(learn_morphs(plain.training, arguments.work / "morphs.json"))
    words, units = (np.count_nonzero(texts.training.ids > END) for texts in (plain, morphs))
    lexicon = len(morphs.training.vocabulary) - (END + 1)
    print(f"{words:,} training words, cut into {units:,} of {lexicon:,} morphs\n")
    results = list(compare(morphs, plain, arguments.work))
    print(table(results))
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
