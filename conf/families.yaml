# Every family at two sizes, on a fifth of the books. The recipe picks that fifth, adds each tree
# mixed with the trigram, and times the scoring:
#
#   python -m recipes.families.table DATA
title: Model families
note: speech/eval is a subset of test-clean. The first pass uses the default weights throughout.
text: books
memory: false
series:
  Kneser-Ney trigram:
    train: {vocab_size: 20000}
    sizes: &sizes [1MB, 4MB]
  deleted interpolation:
    train: {vocab_size: 20000, smoothing: jelinek-mercer}
    sizes: *sizes
  varigram:
    train: {vocab_size: 20000, family: varigram}
    sizes: *sizes
  clustered:
    train: {vocab_size: 20000, family: clustered}
    sizes: *sizes
  maximum entropy:
    train: {vocab_size: 20000, family: maxent}
    sizes: *sizes
  tree:
    train: {vocab_size: 20000, family: tree}
    sizes: *sizes
tasks:
  perplexity: {perplexity: transcripts/test-clean.txt, ids: true}
  first pass: {decode: speech/eval, am: zipformer}
  10-best: {rescore: nbest/test-other.jsonl.gz, tune: nbest/dev-other.jsonl.gz}
