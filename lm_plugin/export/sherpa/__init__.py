"""A back-off n-gram as an ONNX graph that stock sherpa-onnx takes for an RNN LM.

Start at ``exporting.py``, or at ``online.py`` for the graph itself. ``*_tables.py`` and
``storage.py`` build arrays with NumPy. The other modules describe, through ``builder.py``, the
operators that read those arrays when the graph runs. Each operator costs about a microsecond
however little it does, so their number is what makes a graph slow.
"""
