"""Tiny Hugging Face CTC models with random weights, saved as transformers saves them."""

import json

import torch
import transformers

SYMBOLS = ["|", *"abcdefgh", "[UNK]", "[PAD]"]
_SIZES = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
_CONVOLUTIONS = {
    "conv_dim": [8] * 7,
    "conv_stride": [5, 2, 2, 2, 2, 2, 2],
    "conv_kernel": [10, 3, 3, 3, 3, 2, 2],
    "num_conv_pos_embeddings": 16,
}


def write_model(folder, kind="wav2vec2", sample_rate=16000, **settings):
    """Saves a model and its processor, as a fine-tuning script does, and returns both."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "vocab.json").write_text(json.dumps({s: n for n, s in enumerate(SYMBOLS)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(
        folder / "vocab.json", unk_token="[UNK]", pad_token="[PAD]"
    )
    if kind == "wav2vec2-bert":
        extractor = transformers.SeamlessM4TFeatureExtractor()
        processor = transformers.Wav2Vec2BertProcessor(extractor, tokenizer)
    else:
        extractor = transformers.Wav2Vec2FeatureExtractor(sampling_rate=sample_rate)
        processor = transformers.Wav2Vec2Processor(extractor, tokenizer)
        settings = _CONVOLUTIONS | settings
    tokens = {"vocab_size": len(tokenizer), "pad_token_id": tokenizer.pad_token_id}
    config = transformers.AutoConfig.for_model(
        kind, intermediate_size=16, **_SIZES, **(tokens | settings)
    )
    torch.manual_seed(0)
    model = transformers.AutoModelForCTC.from_config(config).eval()
    model.save_pretrained(folder)
    processor.save_pretrained(folder)
    return model, processor
