include "binding/module.pxi"
