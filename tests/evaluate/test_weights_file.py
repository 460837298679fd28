from pathlib import Path

import pytest

from lm_plugin.base.errors import LmPluginError
from lm_plugin.evaluate.weights_file import load_weights, save_weights
from lm_plugin.search.settings import Weights

STORED = Path(__file__).parents[1] / "formats" / "weights-1.json"


def test_weights_come_back_whole(tmp_path):
    weights = Weights(0.1, -0.2, 0.3, 0.4, 0.5)
    save_weights(tmp_path / "w.json", weights)
    assert load_weights(tmp_path / "w.json") == weights


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "w").write_bytes(STORED.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_weights(tmp_path / "w") == Weights(0.45, 0.8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"weights": {"lm_scale": 0,5}}', r"w:2: is not JSON"),
        ("[0.5]", "holds no decoding weights"),
        ('{"weights": {}}', "holds no decoding weights"),
        ('{"version": 2, "weights": {"lm_scale": 1}}', "upgrade"),
        ('{"weights": {"lm-scale": 1}}', "did you mean 'lm_scale'"),
        ('{"weights": {"lm_scale": "1"}}', "w: lm_scale must be a finite number"),
        ('{"weights": {"lm_scale": NaN}}', "finite"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, message):
    (tmp_path / "w").write_text(text)
    with pytest.raises(LmPluginError, match=message):
        load_weights(tmp_path / "w")
