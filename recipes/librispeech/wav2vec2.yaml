# WER against size with a recogniser that downloads by name. README.md describes the data.
title: LibriSpeech, recognised by wav2vec2 with LMs of books
note: speech/eval is a 2.3-hour subset of test-clean.
text: books

series:
  trigram:
    train: {order: 3}
    sizes: [1MB, 5MB, 20MB]
    adaptations: [topics and cache]

adaptations:
  topics and cache:
    topics: {num_topics: 128, size: 1MB}
    cache: true

tasks:
  speech/eval:
    decode: speech/eval
    am: facebook/wav2vec2-base-960h
    tune: speech/tune
  test-clean:
    perplexity: transcripts/test-clean.txt
    ids: true
