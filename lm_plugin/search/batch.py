"""Searching a set of documents on several cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from lm_plugin.acoustic.frames import is_plain
from lm_plugin.acoustic.network import OnnxTransducer
from lm_plugin.base.cores import core_count
from lm_plugin.base.processes import can_fork, side_by_side
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.documents import Document, Found, Job, search_documents
from lm_plugin.search.models import SearchModels
from lm_plugin.search.scheduling import divide_work

# The most hypotheses that one frame loop holds. They must be enough to outweigh the loop's Python,
# and for a transducer few enough that the joiner's input and output stay in the processor's cache.
_TRANSDUCER_HYPOTHESES, _CTC_HYPOTHESES = 1024, 4096


def batch_size_for(models: SearchModels, setup: Setup) -> int:
    """How many utterances one frame loop should search side by side."""
    if hasattr(models.acoustic, "new_search"):
        # Its networks may be on a GPU, where the caller's whole batch is the best size.
        return 1 << 30
    hypotheses = _TRANSDUCER_HYPOTHESES if models.is_transducer else _CTC_HYPOTHESES
    return max(hypotheses // setup.beam.size, 1)


def search_all(
    models: SearchModels,
    setup: Setup,
    job: Job,
    documents: Sequence[Document],
    threads: int | None,
    report: Callable[[int], object] = lambda _: None,
) -> Found:
    """Search the documents. ``report`` is told, now and then, how many more utterances ended."""
    # Other people's code, such as torch's, may hang in a forked process.
    is_ours = isinstance(models.transducer, OnnxTransducer) or not models.is_transducer
    fork = is_ours and is_plain(job.frames) and can_fork()
    if setup.scorer and setup.scorer.adapts:
        # Otherwise each worker would load, or even compile, the kernel for this by itself.
        setup.scorer.history(setup.scorer.start())
    new_search = models.search_maker(setup.weights)
    batch_size, cores = batch_size_for(models, setup), threads or core_count()
    loops = [
        search_documents(new_search(setup, work.batch_size), job, work.documents)
        for work in divide_work(documents, job.frames, batch_size, cores, fork)
    ]
    found: Found = {}

    def collect(ended: Found) -> None:
        found.update(ended)
        report(len(ended))

    side_by_side(loops, collect, fork)
    return found
