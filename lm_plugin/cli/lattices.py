"""``lm-plugin lattices``"""

from __future__ import annotations

from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import ScorerOptions, scorer_options
from lm_plugin.models.loading import load
from lm_plugin.rescore.lattice_readers import read_lattices
from lm_plugin.rescore.lattice_rescoring import LatticeRescorer
from lm_plugin.rescore.lattice_weights import LatticeSettings
from lm_plugin.rescore.nbest import write_nbest
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.symbols import label_symbols
from lm_plugin.text.transcripts import read_document_map, write_transcripts


@click.command()
@click.argument("sources", metavar="LATTICES...", nargs=-1, required=True)
@scorer_options()
@click.option("-o", "--output", required=True, metavar="HYP", help="The best paths, as Kaldi text.")
@click.option("--words", metavar="FILE", help="The words.txt of Kaldi's integer labels.")
@click.option("--tokens", metavar="FILE", help="The labels are this tokens.txt's, not words.")
@click.option("--lm-scale", type=float, help="[default: the SLF file's lmscale, or 10]")
@click.option("--word-bonus", type=float, help="For each word.  [default: its wdpenalty, or 0]")
@click.option("--token-bonus", type=float, help="For each token, with --tokens.")
@click.option("--bonus", type=float, help="--token-bonus with --tokens, or else --word-bonus.")
@click.option("--old-lm", metavar="MODEL", help="Keep the graph scores, less this model's part.")
@click.option(
    "--graph-scale",
    type=float,
    help="The weight of the lattice's own LM scores.  [default: 0; with --old-lm, the LM scale]",
)
@click.option(
    "--beam",
    type=float,
    default=LatticeSettings.beam,
    show_default=True,
    help="Drop a path that is this far behind.",
)
@click.option(
    "--max-paths",
    type=int,
    default=LatticeSettings.max_paths,
    show_default=True,
    help="How many paths a node keeps.",
)
@click.option("--nbest-output", metavar="FILE", help="Also write n-best lists, as JSON Lines.")
@click.option(
    "--nbest", type=click.IntRange(1), default=10, show_default=True, help="Their length."
)
@click.option("--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`.")
def lattices(
    sources: tuple[str, ...],
    scoring: ScorerOptions,
    output: str,
    words: str | None,
    tokens: str | None,
    old_lm: str | None,
    nbest_output: str | None,
    nbest: int,
    document_map: str | None,
    **settings: Any,
) -> None:
    """Rescore HTK SLF or Kaldi text lattices, in files or folders, plain or compressed.

    \b
    Examples:
      lm-plugin lattices slf/ --lm books.lmp --topics books.topics -o hyp.txt
      lattice-copy 'ark:gunzip -c lat.1.gz |' ark,t:- |
        lm-plugin lattices - --words words.txt --lm books.lmp --old-lm small.arpa -o hyp.txt
    """
    if words and tokens:
        raise click.UsageError("labels are --words or --tokens, not both")
    search = LatticeSettings(**settings)
    inputs = [*sources, words, tokens, old_lm, document_map, *scoring.inputs]
    check_writable(output, inputs)
    if nbest_output:
        check_writable(nbest_output, inputs)
    documents = read_document_map(document_map) if document_map else None
    scorer, history = scoring.build()
    # A decoding graph holds only the static part of its model.
    old_scorer = Scorer(load(old_lm), static=True) if old_lm else None
    rescorer = LatticeRescorer(scorer, tokens, old_lm=old_scorer)
    symbols = label_symbols(words) if words else None
    if rescorer.tokens:
        symbols = dict(enumerate(rescorer.tokens.symbols))
    lists = rescorer.rescore_documents(
        read_lattices(sources, symbols), search, nbest if nbest_output else 1, documents, history
    )
    if nbest_output:
        write_nbest(nbest_output, lists)
    write_transcripts(output, {each.id: each.best for each in lists})
