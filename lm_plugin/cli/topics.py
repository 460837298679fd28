from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lm_plugin.adapt import plsa, training
from lm_plugin.adapt.topics import Topics, load_topics
from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import document_options
from lm_plugin.cli.sizing import output_options, save_and_report, skip_bad_option
from lm_plugin.evaluate.topic_tuning import tune_topics
from lm_plugin.models.loading import load
from lm_plugin.store.container import is_container, read_container
from lm_plugin.text.documents import Split, read_documents


def _count(flag: str, purpose: str, default: object) -> Any:
    return click.option(flag, type=int, help=f"{purpose}  [default: {default}]")


@click.command()
@click.argument("text", nargs=-1, required=True)
@output_options
@_count("--num-topics", "How many topics.", training.DEFAULT_TOPICS)
@click.option("--size", help="The most that the whole file may take, like 1MB.")
@_count("--vocab-size", "Keep this many of the commonest words.", training.DEFAULT_VOCAB_SIZE)
@document_options
@skip_bad_option
@_count("--document-length", "Cut documents to about so many words.", "300 to 4000, by TEXT's size")
@_count("--passes", "The most passes of EM.", plsa.MAX_PASSES)
@_count("--seed", "Chooses the documents that topics start from.", 0)
@_count("--threads", "They do not change the result.", "all cores")
@click.option("--scheduler", metavar="ADDRESS", help="Run the E-step on this Dask cluster.")
@click.option("--tune", metavar="DEV", help="With --lm: fit the defaults to this text.")
@click.option("--tune-ids", is_flag=True, help="Each line of DEV starts with an utterance id.")
@click.option("--lm", metavar="MODEL", help="The model to tune with.")
def topics(
    text: tuple[str, ...],
    output: Path,
    as_json: bool,
    size: str | None,
    split: Split,
    skip_bad: bool,
    tune: str | None,
    tune_ids: bool,
    lm: str | None,
    **settings: Any,
) -> None:
    """Train PLSA topics on text, or shrink or tune a topic file.

    TEXT is files, folders or - for standard input, with a sentence a line; each file is a
    document unless an option says otherwise. The topics fit any model that spells words alike.

    \b
    Examples:
      lm-plugin topics books/ -o books.topics
      lm-plugin topics books.topics -o small.topics --size 1MB
      lm-plugin topics books.topics -o tuned.topics --lm books.lmp --tune dev/text --tune-ids
    """
    if bool(tune) != bool(lm) or (tune_ids and not tune):
        raise click.UsageError("--tune and --lm go together, and --tune-ids with them")
    given = {name: value for name, value in settings.items() if value is not None}
    is_trained = len(text) == 1 and is_container(text[0])
    # A topic file may be shrunk or tuned in place. A model that holds topics would be lost.
    is_topic_file = is_trained and read_container(text[0]).kind == Topics.KIND
    check_writable(output, [lm, tune, *(() if is_topic_file else text)])
    # Read first, so that a wrong name is refused before the training and not after it.
    dev_split = "ids" if tune_ids else "blank-lines" if split == "blank-lines" else "files"
    tuning = (
        (load(lm), read_documents(tune, dev_split, ids_flag="--tune-ids")) if lm and tune else None
    )

    if is_trained:
        result = load_topics(text[0])
        if given or split != "files":
            raise click.UsageError("trained topics can only be shrunk or tuned; give text to train")
    else:
        result = training.train_topics(text, size=size, documents=split, skip_bad=skip_bad, **given)
    if tuning:
        result = tune_topics(tuning[0], result.shrunk(size) if size else result, tuning[1])
    # Tuning may have lengthened the header.
    save_and_report(result.shrunk(size) if size else result, output, as_json)
