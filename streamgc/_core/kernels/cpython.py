"""CPython's stable interface, for kernels that are `holding_gil`. Objects go by their address."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

# Where an object has its type, and a float its value.
TYPE_OFFSET = object.__basicsize__ - np.dtype(np.intp).itemsize
VALUE_OFFSET = object.__basicsize__

_WORD = types.intp


class _Object(types.Opaque):  # type: ignore[misc]
    pass


register_model(_Object)(models.OpaqueModel)
unbox(_Object)(lambda kind, item, context: NativeValue(item))


def _address(typing: Any, item: Any) -> Any:
    """The address of an argument of the type ANY_OBJECT."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(_WORD))

    return _WORD(item), emit


ANY_OBJECT = _Object("streamgc.object")
"""For `entry_point`: an argument that is passed as it is, which saves a call to `id`."""

address: Callable[..., int] = intrinsic(_address)
size = types.ExternalFunction("PyObject_Size", _WORD(_WORD))
next_item = types.ExternalFunction("PyDict_Next", types.intc(_WORD, _WORD, _WORD, _WORD))
lookup = types.ExternalFunction("PyDict_GetItem", _WORD(_WORD, _WORD))
contains = types.ExternalFunction("PySet_Contains", types.intc(_WORD, _WORD))
as_index = types.ExternalFunction("PyLong_AsSsize_t", _WORD(_WORD))
as_double = types.ExternalFunction("PyFloat_AsDouble", types.float64(_WORD))
new_bytes = types.ExternalFunction("PyBytes_FromStringAndSize", _WORD(_WORD, _WORD))
bytes_of = types.ExternalFunction("PyBytes_AsString", _WORD(_WORD))
bytes_size = types.ExternalFunction("PyBytes_Size", _WORD(_WORD))
list_item = types.ExternalFunction("PyList_GetItem", _WORD(_WORD, _WORD))
set_list_item = types.ExternalFunction("PyList_SetItem", types.intc(_WORD, _WORD, _WORD))
new_tuple = types.ExternalFunction("PyTuple_New", _WORD(_WORD))
set_tuple_item = types.ExternalFunction("PyTuple_SetItem", types.intc(_WORD, _WORD, _WORD))
keep = types.ExternalFunction("Py_IncRef", types.void(_WORD))
append = types.ExternalFunction("PyList_Append", types.intc(_WORD, _WORD))
release = types.ExternalFunction("Py_DecRef", types.void(_WORD))
failed = types.ExternalFunction("PyErr_Occurred", _WORD())
clear_error = types.ExternalFunction("PyErr_Clear", types.void())
copy = types.ExternalFunction("memcpy", _WORD(_WORD, _WORD, _WORD))
