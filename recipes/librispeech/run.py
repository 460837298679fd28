"""WER against size on LibriSpeech: python -m recipes.librispeech.run DATA [sweep's options]"""

from __future__ import annotations

import sys
from pathlib import Path

from lm_plugin.cli.main import main

WAV2VEC2 = Path(__file__).with_name("wav2vec2.yaml")
TRANSDUCER = Path(__file__).parents[2] / "conf" / "librispeech.yaml"

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    if not (data / "books").is_dir():
        sys.exit(f"Error: {data} has no books; run python -m recipes.librispeech.prepare {data}")
    config = TRANSDUCER if (data / "zipformer").is_dir() else WAV2VEC2
    print(f"Running the sweep of {config}", file=sys.stderr)
    main(["sweep", str(config), "--data", *sys.argv[1:]])
