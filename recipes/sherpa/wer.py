"""The WER of exported models in the sherpa-onnx wheel, on speech/eval.

python -m recipes.sherpa.wer DATA none books-5MB.lmp [--every 3] [--endpoints]

Transcripts are kept in the work folder under a digest of the graph, so a run can be resumed.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Mapping
from pathlib import Path

import lm_plugin
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.files import file_digest
from lm_plugin.base.progress import progress
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.references import read_side
from lm_plugin.evaluate.sherpa import SAMPLE_RATE, SherpaRecogniser, Transcript
from lm_plugin.text.spellings import DEFAULT_SPELLINGS


def transcripts(
    sherpa: SherpaRecogniser, recordings: Mapping[str, Recording], log: Path, endpoints: bool
) -> dict[str, Transcript]:
    """Those that ``log`` lacks are decoded, and added to it."""
    lines = log.read_text().splitlines() if log.exists() else []
    known = {name: Transcript(*fields) for name, *fields in map(json.loads, lines)}
    with log.open("a") as stream:
        for name in progress("Decoding", [name for name in recordings if name not in known]):
            known[name] = sherpa.transcribe(recordings[name].samples(SAMPLE_RATE), endpoints)
            print(json.dumps([name, *known[name]]), file=stream, flush=True)
    return {name: known[name] for name in recordings}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that recipes/librispeech describes")
    parser.add_argument("models", nargs="+", help="each a model's file, or none")
    parser.add_argument("--every", type=int, default=1, help="take every so many utterances")
    parser.add_argument("--endpoints", action="store_true", help="reset the search at each")
    parser.add_argument("--work", type=Path, default=Path("exp/sherpa"))
    arguments = parser.parse_intermixed_args()
    am, speech, work = arguments.data / "zipformer", arguments.data / "speech/eval", arguments.work
    work.mkdir(parents=True, exist_ok=True)
    recordings = dict(sorted(find_recordings(speech).items())[:: arguments.every])
    references = {
        name: text for name, text in read_side(speech, "ref").items() if name in recordings
    }

    for model in arguments.models:
        graph, key, label = None, "none", "no LM"
        if model != "none":
            graph = lm_plugin.export_onnx(model, work / f"{Path(model).stem}.onnx", am=am).path
            key, label = (
                file_digest(graph)[:16],
                f"{graph.name}, {format_size(graph.stat().st_size)}",
            )
        sherpa = SherpaRecogniser(am, graph, DEFAULT_SPELLINGS)
        found = transcripts(sherpa, recordings, work / f"{key}.jsonl", endpoints=False)
        if arguments.endpoints:
            # Where there is no endpoint to act on, a second pass would only repeat the first.
            cut = {name: recordings[name] for name in found if found[name].has_endpoint}
            found |= transcripts(sherpa, cut, work / f"{key}-endpoints.jsonl", endpoints=True)
            label += f", endpoints in {len(cut)} of {len(found)} utterances"
        print(lm_plugin.wer(references, {name: found[name].text for name in found}), label)


if __name__ == "__main__":
    main()
