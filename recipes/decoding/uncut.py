"""The WER of chapters as uncut recordings, beside that of their utterances.

python -m recipes.decoding.uncut DATA --lm books.lmp [--topics books.topics]
"""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
import soundfile

import lm_plugin
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.base.files import replacing
from lm_plugin.text.transcripts import group_documents
from recipes.decoding.common import Experiment, print_table, recipe

RATE = 16000


def join_chapters(speech: Path, folder: Path, every: int) -> dict[str, list[str]]:
    """Write each chapter's utterances end to end, with nothing between. Returns their ids."""
    recordings = find_recordings(speech)
    chosen = sorted(group_documents(recordings).items())[::every]
    chapters = {name.replace("-", "_"): ids for name, ids in chosen}
    for chapter, utterances in chapters.items():
        if (folder / f"{chapter}.wav").exists():
            continue
        samples = np.concatenate([recordings[name].samples(RATE) for name in utterances])
        with replacing(folder / f"{chapter}.wav") as path:
            soundfile.write(path, samples.clip(-1, 1), RATE)
    return chapters


@recipe
@click.option("--subset", default="eval", show_default=True, help="A folder of DATA/speech.")
@click.option("--every", default=1, help="Take only one chapter in so many.")
@click.option("--work", type=Path, default=Path("exp/uncut"), help="Keeps the joined audio.")
def main(experiment: Experiment, subset: str, every: int, work: Path) -> None:
    folder = work / f"{subset}-{every}"
    chapters = join_chapters(experiment.data / "speech" / subset, folder, every)
    decoder, spoken = experiment.decoder(), experiment.references(subset)

    def by_chapter(texts: dict[str, str]) -> dict[str, str]:
        return {chapter: " ".join(map(texts.__getitem__, ids)) for chapter, ids in chapters.items()}

    frames = experiment.frames(subset)
    utterances = {name: frames[name] for ids in chapters.values() for name in ids}
    cut = by_chapter({nbest.id: nbest.best for nbest in decoder.decode(utterances)})
    whole = lm_plugin.encode_audio(folder, experiment.model)
    lists = decoder.decode(whole, documents={name: name for name in whole}, endpoints=True)
    rows = []
    for name, texts in ("Utterances", cut), ("Uncut", {nbest.id: nbest.best for nbest in lists}):
        rows.append([name, f"{lm_plugin.wer(by_chapter(spoken), texts).rate:.2f}"])
    words = sum(len(spoken[name].split()) for name in utterances)
    print_table([f"{len(chapters)} chapters of speech/{subset}, {words:,} words", "WER"], rows)


if __name__ == "__main__":
    main()
