"""Every model family on the same English text, at the same sizes.

    python -m recipes.families.table DATA

It runs the sweep of conf/families.yaml on every fifth book, which is 10M words, with each tree
also mixed with the trigram of its size. It resumes as a sweep does, and leaves the sweep's report.
"""

from __future__ import annotations

import argparse
import dataclasses
import resource
import time
from pathlib import Path

from tabulate import tabulate

import lm_plugin
from lm_plugin.base.cluster import Workers
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sweep.config import Config, Point, read_config
from lm_plugin.evaluate.sweep.results import Row
from lm_plugin.evaluate.sweep.run import run_sweep
from lm_plugin.evaluate.sweep.stages import Stages
from lm_plugin.evaluate.sweep.systems import Builder
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.folders import text_files
from lm_plugin.text.transcripts import read_transcripts

CONFIG = Path(__file__).parents[2] / "conf" / "families.yaml"
MEMBERS, MIXED = ("tree", "Kneser-Ney trigram"), "tree + trigram"
ROUNDS = 3


def add_mixtures(config: Config, dev: Corpus) -> tuple[Config, dict[str, float]]:
    """The config with a mixture for each size, and the seconds that their members took to train."""
    systems = Builder(config, Stages(config.output / "stages", Workers())).systems()
    points, seconds = [], {}
    for size in [system.model for system in systems if system.series == MEMBERS[0]]:
        members = [s for s in systems if s.series in MEMBERS and s.model == size]
        name, path = f"{size} each", config.output / f"mixed-{size.replace(' ', '')}.lmp"
        files = [member.files.model for member in members if member.files.model]
        lm_plugin.mix(files, dev=dev).save(path)
        points.append(Point(MIXED, name, "files", {}, path, []))
        seconds[name] = sum(member.training_seconds or 0 for member in members)
    return dataclasses.replace(config, points=[*config.points, *points]), seconds


def microseconds_a_word(model: Path, sentences: list[str]) -> float:
    """The best of a few rounds on one thread, each with the model's caches empty."""
    rounds = []
    for _ in range(ROUNDS):
        scorer = lm_plugin.Scorer(lm_plugin.load(model))
        words = scorer.vocabulary.ids(" </s> ".join(sentences).split())
        start = time.perf_counter()
        scorer.score_ids(words, [0, len(words)])
        rounds.append((time.perf_counter() - start) / len(words))
    return 1e6 * min(rounds)


def cells(row: Row, sentences: list[str], mixing_seconds: dict[str, float]) -> list[object]:
    system = row.system
    results = [outcome.value for outcome in row.outcomes.values()]
    if system.files.model is None:
        return [system.series, None, *results]
    speed = microseconds_a_word(system.files.model, sentences)
    seconds = round(system.training_seconds or mixing_seconds[system.model])
    return [system.series, format_size(system.nbytes), *results, speed, seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="laid out as recipes/librispeech describes")
    parser.add_argument("-o", "--output", type=Path, default=Path("exp/families"))
    parser.add_argument("--config", type=Path, default=CONFIG)
    parser.add_argument("--every", type=int, default=5, help="train on one book in this many")
    arguments = parser.parse_args()

    config = read_config(arguments.config, arguments.data, arguments.output)
    config = dataclasses.replace(config, text=text_files(config.text)[:: arguments.every])
    dev = list(read_transcripts(arguments.data / "transcripts" / "dev-clean.txt").values())
    config, mixing_seconds = add_mixtures(config, Corpus.of(dev))
    peak = format_size(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    results = run_sweep(config)

    headers = ["Model", "Size", *results.tasks, "µs a word", "Training, s"]
    rows = [cells(row, dev, mixing_seconds) for row in results.rows]
    print(tabulate(rows, headers, tablefmt="github", floatfmt=".2f"), *results.notes, sep="\n\n")
    print(f"\nThe models that this run had to train took at most {peak} of memory.")


if __name__ == "__main__":
    main()
