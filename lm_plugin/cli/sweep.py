"""``lm-plugin sweep``"""

from __future__ import annotations

import json

import click


@click.command()
@click.argument("config")
@click.option("--data", metavar="DIR", help="Where the inputs are.  [default: beside CONFIG]")
@click.option("-o", "--output", metavar="DIR", help="Where to write.  [default: exp/CONFIG's name]")
@click.option("--scheduler", metavar="ADDRESS", help="Tune and test on this Dask cluster.")
@click.option("--json", "as_json", is_flag=True, help="Print results.json, not the tables.")
def sweep(
    config: str, data: str | None, output: str | None, scheduler: str | None, as_json: bool
) -> None:
    """Train, tune and test models at a list of sizes, and report WER against bytes.

    Run it again to resume, or after an edit: only what has changed is redone.

    \b
    Example:
      lm-plugin sweep sizes.yaml

    \b
    where sizes.yaml holds:
      text: books
      series:
        trigram: {sizes: [1MB, 10MB, unpruned]}
      tasks:
        test: {rescore: test.jsonl, tune: dev.jsonl}
    """
    from lm_plugin.base.cluster import connect
    from lm_plugin.evaluate.sweep.config import read_config
    from lm_plugin.evaluate.sweep.outputs import closing_text, summary
    from lm_plugin.evaluate.sweep.run import run_sweep

    settings = read_config(config, data, output)
    with connect(scheduler) as workers:
        results = run_sweep(settings, workers)
    click.echo(json.dumps(summary(results)) if as_json else closing_text(results))
