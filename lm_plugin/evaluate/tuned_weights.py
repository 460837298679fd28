"""Tuning one decoder on development speech, with its error rates before and after."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, unknown_name, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import progress
from lm_plugin.evaluate.decode_tuning import tune_decoder
from lm_plugin.evaluate.dev_references import references_for
from lm_plugin.evaluate.error_rate import measure
from lm_plugin.evaluate.orthography import normalised
from lm_plugin.evaluate.references import Transcripts, read_side
from lm_plugin.evaluate.weights_file import save_weights
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, Phrases
from lm_plugin.search.decoder import Decoder
from lm_plugin.search.settings import Beam, Weights
from lm_plugin.text.tokens.markers import UNSPACED

#: The most settings that are tried. The climb usually ends sooner.
DECODES = 30
# References of which the recogniser gets next to nothing right are those of other speech.
_HOPELESS_RATE = 90
# A second climb starts from weights that are this many times smaller.
_WEAKENING = 5


@dataclasses.dataclass(frozen=True)
class TunedWeights:
    """What :func:`tune_weights` chose. The error rates are percentages, on the development set.

    Attributes:
        weights: The weights to decode with.
        metric: ``WER``, or ``CER`` for a script that is written without spaces.
        no_lm: The error rate with every weight at 0.
        before: That with the weights that tuning started from.
        after: That with ``weights``.
        utterances: The size of the development set.
    """

    weights: Weights
    metric: str
    no_lm: float
    before: float
    after: float
    utterances: int

    @property
    def figures(self) -> dict[str, Any]:
        """All the attributes but ``weights``."""
        return {name: value for name, value in vars(self).items() if name != "weights"}

    def save(self, path: PathLike) -> None:
        """Write the file that ``decode --weights`` and :func:`load_weights` read.

        Args:
            path: Where to write it.
        """
        save_weights(path, self.weights, self.figures)


def tune_weights(
    decoder: Decoder,
    frames: Mapping[str, Array],
    references: Transcripts,
    start: Weights | None = None,
    beam: Beam | None = None,
    *,
    fixed: Collection[str] = (),
    decodes: int = DECODES,
    documents: Mapping[str, str] | None = None,
    history: History | None = None,
    two_pass: bool = False,
    hotwords: Hotwords | Phrases | None = None,
    threads: int | None = None,
) -> TunedWeights:
    """Choose a decoder's weights on development speech.

    Letter case and punctuation are not counted as errors: the weights have no say in them.

    Args:
        decoder: The decoder, with its LM.
        frames: The development speech, from ``encode_audio`` or ``load_log_probs``.
        references: What was said in it, as a dict by utterance id or a transcript file.
        start: The weights to start from. By default, the decoder's own.
        beam: The beam that the weights will be used with.
        fixed: The names of the weights that keep their value in ``start``.
        decodes: The most settings to try. If none beats no LM, as many weaker ones follow.
        documents: As for ``Decoder.decode``.
        history: As for ``Decoder.decode``.
        two_pass: As for ``Decoder.decode``.
        hotwords: As for ``Decoder.decode``.
        threads: The most cores to use. By default, all.

    >>> decoder = lm_plugin.Decoder("tokens.txt", lm_plugin.Scorer(lm_plugin.load("books.lmp")))
    >>> frames = {"dev-1": np.log(0.001 + np.eye(34)[[3, 4, 5, 6]])}
    >>> tuned = lm_plugin.tune_weights(decoder, frames, {"dev-1": "The ferry left."})
    >>> tuned.after, decoder.decode(frames, tuned.weights)[0].best
    (0.0, 'THE FERRY LEFT')
    """
    start = start or decoder.default_weights
    for name in set(fixed) - vars(start).keys():
        raise LmPluginError(unknown_name("weight", name, vars(start)))
    if not frames:
        raise LmPluginError("there is no development speech to tune on; give some utterances")
    known = read_side(references, "ref")
    spoken = _comparable(references_for(frames, known, "the development set"))
    cer = _is_unspaced(list(spoken.values()))
    _check_digits(spoken)
    settings: dict[str, Any] = {"history": history, "two_pass": two_pass, "hotwords": hotwords}
    settings |= {"documents": documents, "threads": threads}

    with progress("Tuning", unit=" decodes") as bar:

        @functools.cache
        def transcribe(weights: Weights) -> dict[str, str]:
            lists = decoder.decode(frames, weights, beam, **settings)
            bar.update()
            return _comparable({nbest.id: nbest.best for nbest in lists})

        def rate(weights: Weights) -> float:
            return measure(spoken, transcribe(weights), cer).rate

        if min(rate(Weights()), rate(start)) > _HOPELESS_RATE:
            name = next(iter(spoken))
            heard = f"{name} is heard as {transcribe(start)[name]!r:.50}, not {spoken[name]!r:.50}"
            cure = "check that they belong to this speech, and that the model is for its language"
            raise LmPluginError(f"the references do not match: {heard}; {cure}")
        best = tune_decoder(transcribe, spoken, start, fixed, decodes, cer)
        if rate(best) > rate(Weights()):
            # Far too strong an LM can leave the errors level for as far as the climb looks.
            weak = {name: value / _WEAKENING for name, value in vars(start).items()}
            weak |= {name: getattr(start, name) for name in fixed}
            again = tune_decoder(transcribe, spoken, Weights(**weak), fixed, decodes, cer)
            best = min(best, again, key=rate)
        if best.lm_scale and rate(best) > rate(Weights()):
            cure = "train it on more text, or on text that is more like this speech"
            warn(f"the LM makes the development speech worse at every weight tried; {cure}")
        metric = "CER" if cer else "WER"
        return TunedWeights(best, metric, rate(Weights()), rate(start), rate(best), len(spoken))


def _comparable(transcripts: Mapping[str, str]) -> dict[str, str]:
    return {utterance: normalised(text) for utterance, text in transcripts.items()}


def _is_unspaced(texts: Sequence[str]) -> bool:
    letters = "".join(texts).replace(" ", "")
    return 2 * len(UNSPACED.findall(letters)) > len(letters)


def _check_digits(references: Mapping[str, str]) -> None:
    words = " ".join(references.values()).split()
    numbers = [word for word in words if re.search(r"\d", word)]
    if len(numbers) > len(words) / 100:
        found = f"{len(numbers):,} words of the references have digits, such as {numbers[0]!r}"
        warn(f"{found}; if the recogniser writes numbers as words, they all count as errors")
