"""``lm-plugin rescore``"""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from lm_plugin.adapt.bundling import check_can_store_weights, store_weights
from lm_plugin.base.errors import warn
from lm_plugin.base.files import check_writable
from lm_plugin.base.progress import status
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.evaluate.references import references_of
from lm_plugin.evaluate.tuning import tune_rescoring, tuning_leak
from lm_plugin.evaluate.wer import wer
from lm_plugin.rescore.nbest import NbestList, write_nbest
from lm_plugin.rescore.nbest_readers import KALDI_ACOUSTIC_SCALE, read_nbest
from lm_plugin.rescore.nbest_rescoring import rescore as rescore_lists
from lm_plugin.rescore.weights import RescoringWeights, weights_for
from lm_plugin.text.transcripts import read_document_map, write_transcripts


def _weight_option(name: str, meaning: str) -> Any:
    help_text = f"{meaning}  [default: the model's own, or {getattr(RescoringWeights, name)}]"
    return click.option(f"--{name.replace('_', '-')}", type=float, help=help_text)


@click.command()
@click.argument("nbest")
@scorer_options()
@click.option("--tune", metavar="DEV_NBEST", help="Choose the weights on these lists.")
@click.option("--tune-ref", metavar="REF", help="Their references, if they hold none.")
@click.option("--store-weights", "stores", is_flag=True, help="Keep the weights in the --lm file.")
@_weight_option("lm_scale", "Weight of the LM's log-probability.")
@_weight_option("word_bonus", "Added for each word.")
@_weight_option("token_bonus", "Added for each token, if the lists have them.")
@_weight_option("oov_penalty", "Taken off for each word that the LM lacks.")
@_weight_option("replace", "Fraction of a first-pass LM's score to take out.")
@click.option("--two-pass", is_flag=True, help="Adapt on what follows an utterance too.")
@click.option("--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`, in order.")
@click.option(
    "--acoustic-scale",
    default=KALDI_ACOUSTIC_SCALE,
    show_default=True,
    help="Weight of the acoustic costs in Kaldi's lists.",
)
@click.option("-o", "--output", required=True, metavar="HYP", help="The file to write.")
@click.option("--nbest-output", metavar="FILE", help="Also write the rescored lists.")
@click.option("--json", "as_json", is_flag=True, help="Print the weights and WERs as JSON.")
def rescore(
    nbest: str,
    scoring: ScorerOptions,
    tune: str | None,
    tune_ref: str | None,
    stores: bool,
    two_pass: bool,
    document_map: str | None,
    acoustic_scale: float,
    output: str,
    nbest_output: str | None,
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
    if tune_ref and not tune:
        raise click.UsageError("--tune-ref needs --tune DEV_NBEST")
    if two_pass and not scoring.adapts:
        raise click.UsageError("--two-pass needs --topics, --cache or a model trained with --adapt")
    if nbest_output and Path(nbest_output).resolve() == Path(output).resolve():
        raise click.UsageError("-o and --nbest-output need different names")
    # A decoding folder is the usual place for an output, so only input files are protected.
    inputs = [nbest, tune, tune_ref, document_map, *scoring.inputs]
    for written in filter(None, (output, nbest_output)):
        check_writable(written, [path for path in inputs if path and not Path(path).is_dir()])
    lists = read_nbest(nbest, acoustic_scale)
    documents = read_document_map(document_map) if document_map else None
    scorer, history = scoring.build()
    if stores and scoring.lm:
        check_can_store_weights(scoring.lm)
    adaptation: dict[str, Any] = {"documents": documents, "history": history, "two_pass": two_pass}
    weights, rates = weights_for(scorer, None, **given), {}

    if tune:
        dev_lists = read_nbest(tune, acoustic_scale)
        references = references_of(dev_lists, tune, tune_ref)
        if leak := tuning_leak(references, {item.id: item.ref for item in lists if item.ref}):
            warn(leak)
        fixed = [name for name, weight in given.items() if weight is not None]
        tuned = tune_rescoring(dev_lists, scorer, references, weights, fixed=fixed, **adaptation)
        weights, rates["dev"] = tuned.weights, {"first_pass": tuned.first_pass, "wer": tuned.after}
    rescored = rescore_lists(lists, scorer, weights, **adaptation)
    write_transcripts(output, {item.id: item.best for item in rescored})
    if nbest_output:
        write_nbest(nbest_output, rescored)
    if stores and scoring.lm:
        store_weights(scoring.lm, "rescoring", weights)
        status(f"Stored the weights in {scoring.lm}")
    if _have_references(lists):
        rates["test"] = {"first_pass": wer(lists, lists).rate, "wer": wer(lists, rescored).rate}

    if as_json:
        click.echo(json.dumps({"utterances": len(lists), "weights": vars(weights), **rates}))
        return
    click.echo(f"{output}: {len(lists):,} utterances, with {_as_flags(weights)}")
    for name, path in (("dev", tune), ("test", nbest)):
        if name in rates:
            click.echo(f"{path}: WER {rates[name]['first_pass']:.2f} -> {rates[name]['wer']:.2f}")


def _have_references(lists: Sequence[NbestList]) -> bool:
    return all(item.ref is not None for item in lists) and any(item.ref for item in lists)


def _as_flags(weights: RescoringWeights) -> str:
    shown = {name: value for name, value in vars(weights).items() if value or name != "token_bonus"}
    return " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in shown.items())
