"""The sentences of any source of text: plain lines, transcripts with ids, a table or a manifest."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.progress import progress
from lm_plugin.text.inputs import Inputs, Source
from lm_plugin.text.lines import Block, read_blocks
from lm_plugin.text.manifests import Transcript, is_json, manifest_transcripts
from lm_plugin.text.sentences import Sentences
from lm_plugin.text.transcript_tables import is_named_as_table
from lm_plugin.text.utterance_ids import (
    blocks_of,
    evident_id,
    has_header,
    transcripts_of,
    without_ids,
)

_ARPA_HEADER = re.compile(rb"\s*\\data\\\s+ngram\s")


def sentence_blocks(inputs: Inputs, ids_flag: str = "--ids") -> Iterator[tuple[int, Block]]:
    """Blocks with a sentence a line, each with the number of its file or document in memory.

    If ids seem to have been forgotten, the warning names ``ids_flag`` as the cure.
    """
    forgotten_ids: dict[str, str] = {}

    def read(source: Source) -> Iterator[Block]:
        for head, rest in _opened(source):
            if _is_manifest(source, head):
                yield from blocks_of(source, manifest_transcripts(source, chain([head], rest)))
            elif (inputs.ids or is_named_as_table(source)) and has_header(source, head):
                yield from blocks_of(source, transcripts_of(source, head, rest))
            elif inputs.ids:
                yield from without_ids(source, head, rest)
            else:
                if example := evident_id(head):
                    forgotten_ids[str(source)] = example
                elif is_named_as_table(source):
                    warn(f"{source}: no column is named `text`, so whole lines are read as text")
                yield from chain([head], rest)

    document = -1
    with progress("Reading text", unit="B") as bar:
        for block in inputs.read(read):
            document += block.first_line == 1
            yield document, block
            bar.update(len(block.data))
    if forgotten_ids:
        first, others = min(forgotten_ids), len(forgotten_ids) - 1
        place = f"{first} and {others} more" if others else first
        found = f"the lines seem to have utterance ids, like {forgotten_ids[first]!r}"
        warn(f"{place}: {found}, and those are being read as words; to drop them, add {ids_flag}")


def read_transcripts_of(source: Source) -> Iterator[Transcript]:
    """The utterances of a manifest or of a transcript file, with their ids."""
    for head, rest in _opened(source):
        if _is_manifest(source, head):
            yield from manifest_transcripts(source, chain([head], rest))
        else:
            yield from transcripts_of(source, head, rest)


def _opened(source: Source) -> Iterator[tuple[Block, Iterator[Block]]]:
    """The first block, which shows the format, with the others; or nothing if it is empty."""
    blocks = source.blocks() if isinstance(source, Sentences) else read_blocks(source)
    if head := next(blocks, None):
        if _ARPA_HEADER.match(head.data):
            cure = "give sentences, or convert it with `lm-plugin compress`"
            raise file_error(source, f"is an ARPA model, not text; {cure}")
        yield head, blocks


def _is_manifest(source: Source, head: Block) -> bool:
    return is_json(source, head.data[:4096])
