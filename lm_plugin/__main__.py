from lm_plugin.cli.main import main

main(prog_name="lm-plugin")
