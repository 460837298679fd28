from lm_plugin.cli.main import run

run()
