from types import SimpleNamespace

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.acoustic.matrices import as_matrix, by_utterance, log_prob_problem

# Whole numbers are exact in every float type.
FRAMES = -np.arange(1, 13, dtype=np.float32).reshape(3, 4)
BATCH = np.stack([FRAMES, FRAMES[::-1]])


def matrices(*given, **named):
    return {name: as_matrix(each).tolist() for name, each in by_utterance(*given, **named).items()}


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64", ">f4", "longdouble"])
@pytest.mark.parametrize(
    "given", [FRAMES, FRAMES[None], FRAMES[:, None], np.asfortranarray(FRAMES)]
)
def test_a_batch_of_one_in_any_float_type_is_one_float32_matrix(given, dtype):
    matrix = as_matrix(given.astype(dtype))
    assert (matrix.dtype, matrix.tolist()) == (np.float32, FRAMES.tolist())


def test_tensors_are_read_whatever_their_type_and_gradient():
    torch = pytest.importorskip("torch")
    for dtype in (torch.bfloat16, torch.float16, torch.float64):
        batch = torch.tensor(BATCH, dtype=dtype, requires_grad=True)
        assert as_matrix(batch[:1]).tolist() == FRAMES.tolist()
        found = matrices(SimpleNamespace(logits=batch), torch.tensor([3, 1]))
        assert found == {"0": FRAMES.tolist(), "1": FRAMES[2:].tolist()}


def test_the_bfloat16_of_jax_is_a_float():
    ml_dtypes = pytest.importorskip("ml_dtypes")
    assert as_matrix(FRAMES.astype(ml_dtypes.bfloat16)).tolist() == FRAMES.tolist()


@pytest.mark.parametrize("value", [-100, 0, -np.inf, -1e30, np.log(1 / 4)])
def test_rows_of_padding_are_dropped(value):
    padded = np.pad(FRAMES, ((0, 5), (0, 0)), constant_values=value)
    assert as_matrix(padded).tolist() == FRAMES.tolist()


def test_a_frame_that_merely_holds_minus_100_is_kept():
    frames = np.float32([[-100, 0], [-100, -100], [0, -100]])
    assert as_matrix(frames).tolist() == [[-100, 0], [0, -100]]


def test_lengths_cut_a_batch_in_order_or_by_id():
    expected = {"a": FRAMES[:2].tolist(), "b": []}
    assert matrices(BATCH, [2, 0], ["a", "b"]) == expected
    assert matrices(list(BATCH), np.int32([2, 0]), ("a", "b")) == expected
    assert matrices({"a": FRAMES[None], "b": FRAMES}, {"b": 0, "a": 2}) == expected
    assert matrices(FRAMES, 2) == {"0": expected["a"]}


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((BATCH, [48000, 16000]), "utterance 0: .* the model's output, not of its input"),
        ((BATCH, [1.0, 0.5]), "not a mask or a fraction"),
        ((BATCH, np.ones((2, 3), int)), "not a mask or a fraction"),
        ((BATCH.transpose(1, 0, 2), [3, 3]), "2 lengths for 3 utterances"),
        (((BATCH, np.array([3, 3])),), "as lengths="),
        ((BATCH, None, ["a", "a"]), "comes twice"),
        ((BATCH, None, "ab"), "a list of strings"),
        (({"a": FRAMES}, {"b": 1}), "no entry for utterance a"),
        (({0: FRAMES},), "must map utterance ids"),
        (("log-probs",), "must map utterance ids"),
        (({"a": BATCH},), r"holds float32\[2, 3, 4\]"),
        (({"a": FRAMES.astype(int)},), "holds int64"),
        (({"a": np.where(FRAMES < -8, np.nan, FRAMES)},), "NaN"),
        (({"a": FRAMES * np.nan},), "NaN"),
    ],
)
def test_what_is_ambiguous_is_refused(given, cause):
    with pytest.raises(LmPluginError, match=cause):
        matrices(*given)


def test_probabilities_and_impossible_frames_are_no_ctc_output():
    assert log_prob_problem(FRAMES) is log_prob_problem(FRAMES[:0]) is None
    assert "logarithms" in log_prob_problem(np.full((2, 4), 0.25))
    assert "all -inf" in log_prob_problem(np.vstack([np.full(4, -np.inf), FRAMES]))


def test_frames_before_the_batch_axis_are_not_taken_for_utterances():
    assert matrices(FRAMES[:, None]) == matrices(FRAMES[:, None], [3]) == {"0": FRAMES.tolist()}
    with pytest.warns(LmPluginWarning, match=r"3 utterances of 2 frames.*swap"):
        by_utterance(BATCH.swapaxes(0, 1))


def test_a_batch_may_be_in_onnx_runtimes_list_of_outputs():
    assert matrices([BATCH]) == matrices(BATCH)


def test_costs_are_not_taken_for_logits():
    assert "change their sign" in log_prob_problem(-np.log(np.float32([[0.9, 0.06, 0.04]])))
