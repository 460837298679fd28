"""A compressed, topic-adapted n-gram language model for k2/icefall beam search.

The names here and those in ``lm_plugin.integrations`` are the public surface; docs/api.md lists
them. They are imported on first use, so that importing the package costs nothing.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lm_plugin.acoustic.frames import encode_audio as encode_audio
    from lm_plugin.acoustic.frames import load_log_probs as load_log_probs
    from lm_plugin.acoustic.model import AcousticModel as AcousticModel
    from lm_plugin.adapt.bundling import bundle as bundle
    from lm_plugin.adapt.topics import Topics as Topics
    from lm_plugin.adapt.topics import load_topics as load_topics
    from lm_plugin.adapt.training import train_topics as train_topics
    from lm_plugin.base.errors import LmPluginError as LmPluginError
    from lm_plugin.base.errors import LmPluginWarning as LmPluginWarning
    from lm_plugin.evaluate.alignment import ErrorCounts as ErrorCounts
    from lm_plugin.evaluate.baseline import write_baseline as write_baseline
    from lm_plugin.evaluate.comparison import Comparison as Comparison
    from lm_plugin.evaluate.error_rate import ErrorRate as ErrorRate
    from lm_plugin.evaluate.perplexity import Perplexity as Perplexity
    from lm_plugin.evaluate.perplexity import perplexity as perplexity
    from lm_plugin.evaluate.significance import Interval as Interval
    from lm_plugin.evaluate.tuned_weights import TunedWeights as TunedWeights
    from lm_plugin.evaluate.tuned_weights import tune_weights as tune_weights
    from lm_plugin.evaluate.tuning import TunedRescoring as TunedRescoring
    from lm_plugin.evaluate.tuning import tune_rescoring as tune_rescoring
    from lm_plugin.evaluate.weights_file import load_weights as load_weights
    from lm_plugin.evaluate.wer import wer as wer
    from lm_plugin.export.sherpa.exporting import OnnxExport as OnnxExport
    from lm_plugin.export.sherpa.exporting import export_onnx as export_onnx
    from lm_plugin.models.loading import load as load
    from lm_plugin.models.mixing import mix as mix
    from lm_plugin.models.protocol import StaticModel as StaticModel
    from lm_plugin.ngram.count_store import CountStore as CountStore
    from lm_plugin.ngram.count_store import count as count
    from lm_plugin.ngram.count_store import load_counts as load_counts
    from lm_plugin.rescore.nbest import Hypothesis as Hypothesis
    from lm_plugin.rescore.nbest import NbestList as NbestList
    from lm_plugin.rescore.nbest import Word as Word
    from lm_plugin.rescore.nbest_readers import read_nbest as read_nbest
    from lm_plugin.rescore.nbest_rescoring import rescore as rescore
    from lm_plugin.rescore.weights import RescoringWeights as RescoringWeights
    from lm_plugin.scoring.history import History as History
    from lm_plugin.scoring.hotwords import Hotwords as Hotwords
    from lm_plugin.scoring.scorer import Scorer as Scorer
    from lm_plugin.search.ctm import write_ctm as write_ctm
    from lm_plugin.search.decoder import Decoder as Decoder
    from lm_plugin.search.endpoints import EndpointRule as EndpointRule
    from lm_plugin.search.settings import Beam as Beam
    from lm_plugin.search.settings import Weights as Weights
    from lm_plugin.search.streams import Partial as Partial
    from lm_plugin.search.streams import Stream as Stream
    from lm_plugin.search.subtitles import write_subtitles as write_subtitles
    from lm_plugin.text.normalising.files import NormalisingReport as NormalisingReport
    from lm_plugin.text.normalising.files import normalise as normalise
    from lm_plugin.text.normalising.normaliser import Normaliser as Normaliser
    from lm_plugin.text.sentences import Sentences as Sentences
    from lm_plugin.text.tokens.table import TokenTable as TokenTable
    from lm_plugin.text.tokens.table import token_table as token_table
    from lm_plugin.text.vocabulary import Vocabulary as Vocabulary
    from lm_plugin.training.compress import compress as compress
    from lm_plugin.training.train import train as train

    __version__: str

_HOMES = {
    "AcousticModel": "acoustic.model",
    "Beam": "search.settings",
    "Comparison": "evaluate.comparison",
    "CountStore": "ngram.count_store",
    "Decoder": "search.decoder",
    "EndpointRule": "search.endpoints",
    "ErrorCounts": "evaluate.alignment",
    "ErrorRate": "evaluate.error_rate",
    "History": "scoring.history",
    "Hotwords": "scoring.hotwords",
    "Hypothesis": "rescore.nbest",
    "Interval": "evaluate.significance",
    "LmPluginError": "base.errors",
    "LmPluginWarning": "base.errors",
    "NbestList": "rescore.nbest",
    "Normaliser": "text.normalising.normaliser",
    "NormalisingReport": "text.normalising.files",
    "OnnxExport": "export.sherpa.exporting",
    "Partial": "search.streams",
    "Perplexity": "evaluate.perplexity",
    "RescoringWeights": "rescore.weights",
    "Scorer": "scoring.scorer",
    "Sentences": "text.sentences",
    "StaticModel": "models.protocol",
    "Stream": "search.streams",
    "TokenTable": "text.tokens.table",
    "Topics": "adapt.topics",
    "TunedRescoring": "evaluate.tuning",
    "TunedWeights": "evaluate.tuned_weights",
    "Vocabulary": "text.vocabulary",
    "Weights": "search.settings",
    "Word": "rescore.nbest",
    "bundle": "adapt.bundling",
    "compress": "training.compress",
    "count": "ngram.count_store",
    "encode_audio": "acoustic.frames",
    "export_onnx": "export.sherpa.exporting",
    "load": "models.loading",
    "load_counts": "ngram.count_store",
    "load_log_probs": "acoustic.frames",
    "load_topics": "adapt.topics",
    "load_weights": "evaluate.weights_file",
    "mix": "models.mixing",
    "normalise": "text.normalising.files",
    "perplexity": "evaluate.perplexity",
    "read_nbest": "rescore.nbest_readers",
    "rescore": "rescore.nbest_rescoring",
    "token_table": "text.tokens.table",
    "train": "training.train",
    "train_topics": "adapt.training",
    "tune_rescoring": "evaluate.tuning",
    "tune_weights": "evaluate.tuned_weights",
    "wer": "evaluate.wer",
    "write_baseline": "evaluate.baseline",
    "write_ctm": "search.ctm",
    "write_subtitles": "search.subtitles",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("lm-plugin")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, "__version__"})


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the folder rescore/ would otherwise hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
