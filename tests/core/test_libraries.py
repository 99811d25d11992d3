"""What the core borrows from SciPy."""

import ctypes

import pytest
from scipy.linalg import cython_blas

from qpgym.core import libraries

NewCapsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
new_capsule = NewCapsule(("PyCapsule_New", ctypes.pythonapi))
find_dgemm = libraries.dgemm.__wrapped__


def test_scipys_dgemm_is_taken():
    assert find_dgemm() is cython_blas.__pyx_capi__["dgemm"]


@pytest.mark.parametrize("integer", ["int", "int64_t", "long", "npy_int64", "__pyx_t_blas_int"])
def test_a_dgemm_with_other_integers_is_not(monkeypatch, integer):
    real = repr(cython_blas.__pyx_capi__["dgemm"]).split('"')[1]
    signature = real.replace("int *", f"{integer} *").encode()
    capsule = new_capsule(1, signature, None)
    monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", capsule)
    assert find_dgemm() is (capsule if integer == "int" else None)
