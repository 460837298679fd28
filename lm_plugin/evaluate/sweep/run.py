"""The sweep from top to bottom: read, check, build, tune, test, report."""

from __future__ import annotations

from pathlib import Path

from lm_plugin.base.cluster import Workers
from lm_plugin.base.errors import require, warn
from lm_plugin.base.files import check_writable
from lm_plugin.evaluate.sweep.config import Config
from lm_plugin.evaluate.sweep.memory import resident_bytes
from lm_plugin.evaluate.sweep.outputs import TABLE_FILE, shortened, write_outputs
from lm_plugin.evaluate.sweep.overlap import leaked
from lm_plugin.evaluate.sweep.results import Outcome, Results, Row
from lm_plugin.evaluate.sweep.stages import Job, Stages
from lm_plugin.evaluate.sweep.systems import NO_LM, Builder, System
from lm_plugin.evaluate.sweep.tasks import open_task
from lm_plugin.evaluate.sweep.tasks.base import Task
from lm_plugin.text.transcripts import name_some

_SENTENCES_FOR_MEMORY = 2000


def run_sweep(config: Config, workers: Workers | None = None) -> Results:
    """Run what is not yet done, and write the report. ``workers`` do the tuning and testing."""
    require("matplotlib", "plotting a sweep", "plot")
    check_writable(config.output / TABLE_FILE)
    stages = Stages(config.output / "stages", workers or Workers())
    builder = Builder(config, stages)
    tasks = {name: open_task(setting, config.data) for name, setting in config.tasks.items()}
    warnings = [f"{name}: {message}" for name, task in tasks.items() for message in task.warnings]
    warnings += _overlap_warnings(config, tasks, stages, builder)
    for message in warnings:
        warn(message)
    for task in tasks.values():
        task.prepare()
    systems = builder.systems()
    del builder  # Frees the training text and its counts.

    outcomes = {name: _test(name, task, systems, stages) for name, task in tasks.items()}
    resident = _memory(systems, tasks, stages) if config.memory else [None] * len(systems)
    rows = [
        Row(system, resident[index], {name: outcomes[name][index] for name in tasks})
        for index, system in enumerate(systems)
    ]
    results = Results(config, tasks, rows, warnings, _checksums(config, tasks, stages))
    write_outputs(results)
    return results


def _overlap_warnings(
    config: Config, tasks: dict[str, Task], stages: Stages, builder: Builder
) -> list[str]:
    if not config.text:
        return []
    sentences = {name: task.references for name, task in tasks.items()}
    found = stages.compute(
        "overlap", [config.text, sentences], lambda: leaked(builder.corpus, sentences)
    )
    return [
        f"{name}: the training text holds {name_some(ids)} of its "
        f"{len(sentences[name]):,}, which flatters the results; take their sources out of it"
        for name, ids in found.items()
        if ids
    ]


def _test(name: str, task: Task, systems: list[System], stages: Stages) -> list[Outcome]:
    jobs = [
        Job(
            "testing",
            f"{system.label} on {name}",
            [task.test_inputs, system.files, weights],
            task.test,
            (system.files, weights),
        )
        for system, weights in zip(systems, [{}, *_weights(name, task, systems[1:], stages)])
    ]
    results = stages.run(jobs)
    return [Outcome.of(task, system, result) for system, result in zip(systems, results)]


def _weights(
    name: str, task: Task, systems: list[System], stages: Stages
) -> list[dict[str, float]]:
    if task.tune_inputs is None:
        return [task.fixed] * len(systems)
    if task.ADAPTED_USES_STATIC_WEIGHTS:
        static = {system.static_key: system for system in reversed(systems)}
        systems = [static[system.static_key] for system in systems]
    return stages.run(
        [
            Job(
                "tuning",
                f"{s.label} for {name}",
                [task.tune_inputs, s.files],
                task.tune,
                (s.files,),
            )
            for s in systems
        ]
    )


def _memory(systems: list[System], tasks: dict[str, Task], stages: Stages) -> list[int | None]:
    sentences = list(next(iter(tasks.values())).references.values())[:_SENTENCES_FOR_MEMORY]
    jobs = [
        Job(
            "measuring",
            f"memory of {s.label}",
            [s.files, sentences],
            resident_bytes,
            (s.files, sentences),
        )
        for s in systems
        if s != NO_LM
    ]
    return [None, *stages.run(jobs)]


def _checksums(config: Config, tasks: dict[str, Task], stages: Stages) -> dict[str, str]:
    inputs: list[object] = [*config.text]
    for point in config.points:
        inputs += [point.source, *point.options.values(), *(a.topics for a in point.adaptations)]
    inputs += [path for task in tasks.values() for path in task.paths.values()]
    return {
        shortened(path, config.data): stages.checksum(path)
        for path in inputs
        if isinstance(path, Path)
    }
