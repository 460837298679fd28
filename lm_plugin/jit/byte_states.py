"""A state's bytes as int64 words in a kernel, so that a single step makes no arrays in Python."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import box, intrinsic, models, register_model

from lm_plugin.jit.numba_internals import emit_new_bytes

_WORDS = types.Array(types.int64, 1, "C")
_WORD_BYTES = ir.IntType(64)(8)


class _NewBytes(types.Opaque):
    """A Python object that a kernel has made, and can only return."""


register_model(_NewBytes)(models.OpaqueModel)
box(_NewBytes)(lambda kind, value, context: value)


def _words_at(context: Any, builder: Any, data: Any, count: Any) -> Any:
    words = context.make_array(_WORDS)(context, builder)
    data = builder.bitcast(data, words.data.type)
    context.populate_array(
        words, data=data, shape=[count], strides=[_WORD_BYTES], itemsize=_WORD_BYTES, meminfo=None
    )
    return words._getvalue()


@intrinsic
def as_words(typing_context: Any, buffer: Any) -> Any:
    """``np.frombuffer(buffer, np.int64)``, which Numba has only with reference counting."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(buffer)(context, builder, arguments[0])
        return _words_at(context, builder, source.data, builder.sdiv(source.nitems, _WORD_BYTES))

    return _WORDS(buffer), generate


@intrinsic
def new_bytes(typing_context: Any, word_count: Any) -> Any:
    """Bytes for a :func:`brief_kernel` to return, and their words, which it must fill."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (count,) = arguments
        made, data = emit_new_bytes(context, builder, builder.mul(count, _WORD_BYTES))
        words = _words_at(context, builder, data, count)
        return context.make_tuple(builder, signature.return_type, [made, words])

    return types.Tuple([_NewBytes("new bytes"), _WORDS])(types.int64), generate
