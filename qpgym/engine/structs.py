"""Records for compiled code. One travels as a pointer, where a tuple of arrays is copied."""

import sys
from typing import Any, TypeVar, cast, dataclass_transform

from numba.core import cgutils, imputils, types
from numba.core.datamodel import models
from numba.experimental import structref
from numba.extending import lower_getattr_generic, register_model

_Class = TypeVar("_Class", bound=type)


@structref.register
class _StructType(types.StructRef):
    def preprocess_fields(self, fields: Any) -> Any:
        return tuple((name, types.unliteral(kind)) for name, kind in fields)


@dataclass_transform(frozen_default=True)
def struct(cls: _Class) -> _Class:
    """Make an annotated class a record that compiled code builds and reads, and Python holds."""
    namespace = {"__module__": cls.__module__}
    numba_type = type(f"{cls.__name__}Type", (_StructType,), namespace)
    setattr(sys.modules[cls.__module__], numba_type.__name__, numba_type)  # The cache pickles it.
    register_model(numba_type)(models.StructRefModel)
    lower_getattr_generic(numba_type)(_read_field)
    # The slot itself, in place of a property that reads it, spares each call a Python frame.
    shortcut = {"_numba_type_": vars(structref.StructRefProxy)["_type"], "__slots__": ()}
    proxy = type(cls.__name__, (structref.StructRefProxy,), namespace | shortcut)
    structref.define_proxy(proxy, numba_type, list(cls.__annotations__))
    return cast(_Class, proxy)


def _read_field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    """As numba's own, but also in a `kernel`, which has no reference counts."""
    meminfo = cgutils.create_struct_proxy(kind)(context, builder, value=value).meminfo
    address = context.subtarget(enable_nrt=True).nrt.meminfo_data(builder, meminfo)
    payload = kind.get_data_type()
    address = builder.bitcast(address, context.get_value_type(payload).as_pointer())
    fields = cgutils.create_struct_proxy(payload)(context, builder, ref=address)
    return imputils.impl_ret_borrowed(
        context, builder, kind.field_dict[name], getattr(fields, name)
    )
