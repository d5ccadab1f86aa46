"""CPython's stable interface, for kernels that are `holding_gil`. Objects go by their `id`."""

import numpy as np
from numba import types

TYPE_OFFSET = object.__basicsize__ - np.dtype(np.intp).itemsize

_WORD = types.intp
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
append = types.ExternalFunction("PyList_Append", types.intc(_WORD, _WORD))
release = types.ExternalFunction("Py_DecRef", types.void(_WORD))
failed = types.ExternalFunction("PyErr_Occurred", _WORD())
clear_error = types.ExternalFunction("PyErr_Clear", types.void())
copy = types.ExternalFunction("memcpy", _WORD(_WORD, _WORD, _WORD))
