"""What a sweep tests its systems on. Each kind of task has a module, and a line in ``KINDS``."""

from __future__ import annotations

from pathlib import Path

from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.tasks.base import Task
from lm_plugin.evaluate.sweep.tasks.decoding import DecodingTask
from lm_plugin.evaluate.sweep.tasks.perplexity import PerplexityTask
from lm_plugin.evaluate.sweep.tasks.rescoring import RescoringTask
from lm_plugin.evaluate.sweep.tasks.sherpa import SherpaTask

KINDS: tuple[type[Task], ...] = (DecodingTask, SherpaTask, RescoringTask, PerplexityTask)


def open_task(setting: Setting, root: Path) -> Task:
    """The task that a config describes, with its inputs read and checked."""
    keys = setting.mapping({key for kind in KINDS for key in kind.KEYS})
    named = [kind for kind in KINDS if kind.KEYS[0] in keys]
    if len(named) != 1:
        choices = ", ".join(kind.KEYS[0] for kind in KINDS)
        raise setting.error(f"{setting.key} needs one of the keys {choices}")
    task = named[0](setting.mapping(named[0].KEYS), root)
    task.check()
    return task
