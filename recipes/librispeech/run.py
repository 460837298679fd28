"""WER against size on LibriSpeech: python -m recipes.librispeech.run DATA [sweep's options]"""

from __future__ import annotations

import sys
from pathlib import Path

from lm_plugin.cli.main import main

CONFIG = Path(__file__).parents[2] / "conf" / "librispeech.yaml"

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(["sweep", str(CONFIG), "--data", *sys.argv[1:]])
