"""Hub names, against a stand-in for the hub on the loopback interface."""

import hashlib
import http.server
import json
import os
import subprocess
import sys
import threading

import pytest

from lm_plugin import AcousticModel, LmPluginError, LmPluginWarning
from lm_plugin.acoustic.hub import hub_name

COMMIT = "c0ffee" + "0" * 34
FILES = {
    "config.json": {"architectures": ["Wav2Vec2ForCTC"], "vocab_size": 4, "pad_token_id": 3},
    "vocab.json": {"|": 0, "a": 1, "b": 2, "[PAD]": 3},
}
# The hub's client reads its settings when it is imported, so it needs a process of its own.
PROGRAM = """
import sys, lm_plugin
for name in sys.argv[1:]:
    try:
        print(lm_plugin.AcousticModel(name).tokens.blank)
    except lm_plugin.LmPluginError as error:
        print(error)
"""


class Hub(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        file = self.path.rpartition("/")[2]
        self.server.requested.add(file)
        body = json.dumps(FILES.get(file)).encode()
        error = None if file in FILES else "EntryNotFound"
        error = error if self.path.startswith("/team/ctc/") else "RepoNotFound"
        self.send_response(404 if error else 200)
        if file == "tokenizer.json" or self.path.startswith("/team/unmirrored/"):
            error = None  # A mirror of the hub does not say why.
        headers = {"X-Repo-Commit": COMMIT, "X-Error-Code": error, "Content-Length": len(body)}
        for key, value in {**headers, "ETag": hashlib.sha1(body).hexdigest()}.items():
            if value:
                self.send_header(key, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_GET = do_HEAD

    def log_message(self, *_):
        pass


@pytest.mark.slow
def test_a_name_is_fetched_without_its_weights_and_then_needs_no_network(tmp_path):
    pytest.importorskip("huggingface_hub")
    server = http.server.HTTPServer(("127.0.0.1", 0), Hub)
    server.requested = set()
    environment = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith("HF_") and not key.lower().endswith("_proxy")
    }
    environment |= {
        "HF_HOME": str(tmp_path),
        "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
    }

    def opened(*names):
        command = [sys.executable, "-c", PROGRAM, *names]
        return subprocess.check_output(command, env=environment, text=True).splitlines()

    with server:
        (thread := threading.Thread(target=server.serve_forever)).start()
        try:
            blank, *absent = opened("team/ctc", "team/absent", "team/unmirrored")
            # The port stays ours, and from now on drops every connection.
            server.verify_request = lambda *_: False
            cached, unreachable = opened("team/ctc", "team/other")
        finally:
            server.shutdown()
            thread.join()
    assert blank == cached == "3"
    assert not [file for file in server.requested if file.endswith((".safetensors", ".bin"))]
    assert ["the Hugging Face hub has no such model" in line for line in absent] == [True, True]
    assert "cannot be reached" in unreachable


def test_a_mistyped_folder_is_not_taken_for_a_hub_name_in_silence(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models/zipformer").mkdir(parents=True)
    with pytest.warns(LmPluginWarning, match=r"taken for a .* hub name; did you mean models.zipf"):
        hub_name("models/zipformr")
    for mistyped in ("./models/zipformr", "models/zipformr/", tmp_path / "models/zipformr"):
        with pytest.raises(LmPluginError, match="is not a folder; did you mean"):
            AcousticModel(mistyped)
    with pytest.raises(LmPluginError, match="or a hub name like OWNER/NAME"):
        AcousticModel("wav2vec2-base-960h")
