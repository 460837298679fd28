"""``lm-plugin rescore``"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from lm_plugin.base.errors import warn
from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.evaluate.references import references_of
from lm_plugin.evaluate.tuning import hypothesis_errors, tune_rescoring, tuning_leak
from lm_plugin.evaluate.wer import measure
from lm_plugin.rescore.nbest_readers import KALDI_ACOUSTIC_SCALE, read_nbest
from lm_plugin.rescore.nbest_rescoring import RescoringWeights, ScoredLists, score_lists
from lm_plugin.text.transcripts import read_document_map, write_transcripts


def _weight_option(name: str, meaning: str) -> Any:
    help_text = f"{meaning}  [default: tuned, or {RescoringWeights._field_defaults[name]}]"
    return click.option(f"--{name.replace('_', '-')}", type=float, help=help_text)


@click.command()
@click.argument("nbest")
@scorer_options()
@click.option("--tune", metavar="DEV_NBEST", help="Choose the weights on these lists.")
@click.option("--tune-ref", metavar="REF", help="Their references, if they hold none.")
@_weight_option("lm_scale", "Weight of the LM's log-probability.")
@_weight_option("word_bonus", "Added for each word.")
@_weight_option("oov_penalty", "Taken off for each word that the LM lacks.")
@_weight_option("replace", "Share of a first-pass LM's score to take out.")
@click.option("--two-pass", is_flag=True, help="Adapt on what follows an utterance too.")
@click.option("--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`, in order.")
@click.option(
    "--acoustic-scale",
    default=KALDI_ACOUSTIC_SCALE,
    show_default=True,
    help="Weight of the acoustic costs in Kaldi's lists.",
)
@click.option("-o", "--output", required=True, metavar="HYP", help="The file to write.")
@click.option("--json", "as_json", is_flag=True, help="Print the weights and WERs as JSON.")
def rescore(
    nbest: str,
    scoring: ScorerOptions,
    tune: str | None,
    tune_ref: str | None,
    two_pass: bool,
    document_map: str | None,
    acoustic_scale: float,
    output: str,
    as_json: bool,
    **given: float | None,
) -> None:
    """Choose the best of each n-best list, and write the choices as Kaldi text.

    NBEST is a JSON Lines file, an ESPnet decoding folder or a folder of Kaldi's text and costs.
    A weight that you give is never tuned.

    \b
    Example:
      lm-plugin rescore test.jsonl --lm books.lmp --topics books.topics --tune dev.jsonl -o hyp.txt
    """
    fixed = {name: weight for name, weight in given.items() if weight is not None}
    if not all(map(math.isfinite, [acoustic_scale, *fixed.values()])):
        raise click.UsageError("weights must be finite numbers")
    if tune_ref and not tune:
        raise click.UsageError("--tune-ref needs --tune DEV_NBEST")
    if two_pass and not (scoring.topics or scoring.cache):
        raise click.UsageError("--two-pass needs --topics or --cache")
    # A decoding folder is the usual place for an output, so only files are kept from it.
    inputs = [nbest, tune, tune_ref, document_map, *scoring.inputs]
    check_writable(output, [path for path in inputs if path and not Path(path).is_dir()])
    lists = read_nbest(nbest, acoustic_scale)
    documents = read_document_map(document_map) if document_map else None
    scorer, history = scoring.build()
    weights, rates = RescoringWeights(**fixed), {}
    if tune:
        dev_lists = read_nbest(tune, acoustic_scale)
        references = references_of(dev_lists, tune, tune_ref)
        if leak := tuning_leak(references, {item.id: item.ref for item in lists if item.ref}):
            warn(leak)
        dev = score_lists(dev_lists, scorer, weights, documents, history, two_pass)
        weights = tune_rescoring(dev, hypothesis_errors(dev_lists, references), fixed)
        rates["dev"] = _rates(dev, weights, references)
    scored = score_lists(lists, scorer, weights, documents, history, two_pass)
    write_transcripts(output, scored.transcripts(weights))
    if all(item.ref is not None for item in lists) and any(item.ref for item in lists):
        rates["test"] = _rates(scored, weights, references_of(lists, nbest))

    if as_json:
        click.echo(json.dumps({"utterances": len(lists), "weights": weights._asdict(), **rates}))
        return
    flags = (f"--{name.replace('_', '-')} {value:g}" for name, value in weights._asdict().items())
    click.echo(f"{output}: {len(lists):,} utterances, with {' '.join(flags)}")
    for name, path in (("dev", tune), ("test", nbest)):
        if name in rates:
            click.echo(f"{path}: WER {rates[name]['first_pass']:.2f} -> {rates[name]['wer']:.2f}")


def _rates(
    scored: ScoredLists, weights: RescoringWeights, references: Mapping[str, str]
) -> dict[str, float]:
    return {
        "first_pass": measure(references, {item.id: item.best for item in scored.lists}).rate,
        "wer": measure(references, scored.transcripts(weights)).rate,
    }
