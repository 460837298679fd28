# WER against size on LibriSpeech, beside KenLM. recipes/librispeech/README.md describes the data.
title: LibriSpeech, with models of 52M words of books
note: speech/eval is a 2.3-hour subset of test-clean. Its decodes use the default weights.
text: books

series:
  KenLM:
    kenlm: {order: 3}
    sizes:
      - {vocab_size: 20000, prune: [0, 40, 40]}
      - {vocab_size: 30000, prune: [0, 10, 10]}
      - {vocab_size: 50000, prune: [0, 3, 3]}
      - unpruned
  static:
    train: {order: 3}
    sizes:
      - {size: 500kB, adaptations: [cache]}
      - {size: 1MB, adaptations: [cache]}
      - {size: 1.5MB, adaptations: [small topics and cache]}
      - 2MB
      - {size: 3MB, adaptations: [topics and cache]}
      - 4MB
      - {size: 15MB, adaptations: [topics and cache]}
      - 16MB
      - {name: unpruned, bits: 6}
  train --adapt:
    train: {adapt: true}
    sizes: [500kB, 1MB, 2MB, 4MB, 6MB, 16MB]

# With the models above, these make the same totals as --adapt, but split by hand.
adaptations:
  cache: {cache: true}
  small topics and cache: {topics: {num_topics: 128, size: 500kB}, cache: true}
  topics and cache: {topics: {num_topics: 128, size: 1MB}, cache: true}

match: {series: KenLM, within: 0.05}

tasks:
  speech/eval, wav2vec2:
    decode: speech/eval
    am: facebook/wav2vec2-base-960h
  speech/eval, zipformer:
    decode: speech/eval
    am: zipformer
  test-clean, 10-best:
    rescore: nbest/test-clean.jsonl.gz
    tune: nbest/dev-clean.jsonl.gz
  test-other, 10-best:
    rescore: nbest/test-other.jsonl.gz
    tune: nbest/dev-other.jsonl.gz
