"""A state's bytes as int64 words in a kernel, so that a single step makes no arrays in Python."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import box, intrinsic, models, register_model

_WORDS = types.Array(types.int64, 1, "C")
_WORD_BYTES = cgutils.intp_t(8)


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
        python, (count,) = context.get_python_api(builder), arguments
        size = builder.mul(count, _WORD_BYTES)
        made = python.bytes_from_string_and_size(cgutils.voidptr_t(None), size)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, made)):
            context.call_conv.return_exc(builder)
        words = _words_at(context, builder, python.bytes_as_string(made), count)
        return context.make_tuple(builder, signature.return_type, [made, words])

    return types.Tuple([_NewBytes("new bytes"), _WORDS])(types.int64), generate
