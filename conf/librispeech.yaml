# WER against size on LibriSpeech, beside KenLM. recipes/librispeech/README.md describes the data.
title: LibriSpeech, with models of 52M words of books
note: speech/eval is a 2.3-hour subset of test-clean.
text: books

series:
  KenLM:
    kenlm: {order: 3}
    sizes:
      - {vocab_size: 20000, prune: [0, 40, 40]}
      - {vocab_size: 30000, prune: [0, 10, 10]}
      - {vocab_size: 50000, prune: [0, 3, 3]}
      - {vocab_size: 100000, prune: [0, 1, 1]}
      - unpruned
  lm-plugin:
    train: {order: 3}
    adaptations: [topics and cache]
    # A quarter and a half of the bytes of each KenLM model, then every n-gram.
    sizes:
      - 380kB
      - 760kB
      - 1.06MB
      - {size: 2.12MB, adaptations: [topics, topics and cache]}
      - 2.87MB
      - 5.74MB
      - 7.17MB
      - {size: 14.3MB, adaptations: [topics, topics and cache]}
      - 29.5MB
      - 58.9MB
      - {name: unpruned, bits: 6, adaptations: [topics, topics and cache]}
  lm-plugin, 4-gram:
    train: {order: 4}
    sizes: [2.12MB, 14.3MB, 58.9MB]

adaptations:
  topics: &topics
    topics: {num_topics: 128, size: 1MB}
  topics and cache:
    <<: *topics
    cache: true

match: {series: KenLM, within: 0.05}

tasks:
  speech/eval, first pass:
    decode: speech/eval
    am: zipformer
    tune: speech/tune
    tune_decodes: 3
  test-clean, 10-best:
    rescore: nbest/test-clean.jsonl.gz
    tune: nbest/dev-clean.jsonl.gz
  test-other, 10-best:
    rescore: nbest/test-other.jsonl.gz
    tune: nbest/dev-other.jsonl.gz
  test-clean:
    perplexity: transcripts/test-clean.txt
    ids: true
