"""``lm-plugin demo``"""

from __future__ import annotations

from pathlib import Path

import click

from lm_plugin.cli.sweep import sweep


@click.command()
@click.option("-o", "--output", metavar="DIR", default="exp/demo", show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print results.json, not the tables.")
def demo(output: str, as_json: bool) -> None:
    """Run a whole sweep offline, on real text and simulated speech.

    The text is the State of the Union addresses. The CTC posteriors are simulated, so the error
    rates say nothing about a real recogniser. DIR/demo.yaml is a config to start your own from.

    \b
    Example:
      lm-plugin demo -o exp/demo
    """
    from lm_plugin.evaluate.demo import prepare_demo

    config = prepare_demo(Path(output))
    click.get_current_context().invoke(sweep, config=str(config), output=output, as_json=as_json)
