"""Acoustic models' token tables: reading them, and the words that their tokens spell.

``table.token_table`` is the entry point. A table then passes through four steps:

1. ``sources``, ``text_files`` and ``hugging_face`` list its symbols.
2. ``blank`` finds the blank, and fits the list to the model's outputs.
3. ``markers`` and ``alphabets`` work out what each symbol spells.
4. ``lm_text``, ``differences``, ``folding`` and ``fitted`` give the form in which an LM reads that.
"""
