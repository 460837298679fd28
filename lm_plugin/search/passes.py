"""What ``Decoder.decode`` does with its checked arguments: one pass or two, then the results."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

from lm_plugin.acoustic.frames import Frames
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.progress import progress
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.scoring.two_pass import surrounding_histories
from lm_plugin.search.batch import search_all
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.documents import Document, Found, Job
from lm_plugin.search.endpoints import EndpointRule, Endpoints, sherpa_rules
from lm_plugin.search.models import Request, SearchModels
from lm_plugin.search.notices import check_frames, check_results
from lm_plugin.search.reading import longer_than, read_pieces
from lm_plugin.search.results import Length, Transcriber, different_texts

#: More than this, a minute or two, is taken for a recording that nobody has cut into utterances.
MOST_FRAMES_OF_AN_UTTERANCE = 3000


def decode_documents(
    transcriber: Transcriber,
    request: Request,
    frames: Mapping[str, Array],
    documents: Sequence[Document],
    rules: tuple[EndpointRule, ...] | None,
    two_pass: bool,
    threads: int | None,
) -> list[NbestList]:
    """With ``rules`` of ``None``, only long recordings are cut, by sherpa-onnx's rules."""
    models = transcriber.models
    setup, width = setup_for(models, request, frames, documents)
    check_frames(models, setup, frames)
    job = Job(frames, functools.partial(different_texts, setup.table, count=request.nbest))
    uncut = set(frames) if rules else set()
    if rules is None and request.nbest == 1:
        uncut = longer_than(frames, MOST_FRAMES_OF_AN_UTTERANCE, width)
    if uncut:
        seconds, notice = transcriber.seconds_per_frame(setup.table)
        job = job._replace(uncut=uncut, endpoints=Endpoints.of(rules or sherpa_rules(), seconds))
        if notice and rules:
            warn(notice)

    def search(these: Sequence[Document]) -> Found:
        with progress("Searching", total=len(frames), unit="utt") as bar:
            return search_all(models, setup, job, these, threads, bar.update)

    found = search(documents)
    if two_pass:
        found = search(list(_second_pass(setup, documents, found)))
    check_results(models, setup, [part.tokens for own in found.values() for part in own[0].parts()])
    lists = []
    for name in (name for document in documents for name in document.utterances):
        seconds_heard = _length_of(frames, name)
        hyps = [transcriber.hypothesis(setup.table, each, seconds_heard) for each in found[name]]
        lists.append(NbestList(name, hyps))
    return lists


def setup_for(
    models: SearchModels,
    request: Request,
    frames: Mapping[str, Array],
    documents: Sequence[Document],
) -> tuple[Setup, int]:
    """The setup for frames as wide as the first utterance's, and that width."""
    width = next(read_pieces(frames, documents[0].utterances[0])).shape[1]
    return models.setup(request, width), width


def _second_pass(setup: Setup, first_pass: Sequence[Document], found: Found) -> Iterator[Document]:
    """Each utterance by itself, with the history of what was recognised around it."""
    assert setup.scorer
    for utterances, history in first_pass:
        sentences = [
            [unit for part in found[name][0].parts() for unit in setup.table.units(part.tokens)]
            for name in utterances
        ]
        histories = surrounding_histories(setup.scorer, sentences, history)
        yield from (Document([name], around) for name, around in zip(utterances, histories))


def _length_of(frames: Mapping[str, Array], utterance: str) -> Length:
    recording = frames.recordings.get(utterance) if isinstance(frames, Frames) else None
    return functools.partial(_seconds_of, recording) if recording else math.inf


def _seconds_of(recording: Recording) -> float:
    try:
        return recording.seconds()
    except LmPluginError:  # The audio may be gone by the time that the words are read.
        return math.inf
