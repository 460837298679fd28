"""Acoustic models' token tables: reading them, and the words that their tokens spell.

``table.token_table`` is the entry point. ``sources`` and ``hugging_face`` list a table's symbols,
``blank`` fits the list to the model's outputs, ``markers`` and ``alphabets`` work out what each
symbol spells, and ``lm_text``, ``folding`` and ``fitted`` give the form in which an LM reads it.
"""
