"""What the core borrows from SciPy."""

import ctypes

import numpy as np
import pytest
from scipy.linalg import cython_blas

import qpgym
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


def test_without_dgemm_the_cores_own_kernels_solve(monkeypatch):
    asked = []
    monkeypatch.setattr(libraries, "dgemm", lambda: asked.append(True))
    P, q = np.eye(1200) + 1e-3, np.linspace(-1, 1, 1200)
    np.testing.assert_allclose(qpgym.solve(P, q).x, np.linalg.solve(P, -q), atol=1e-5)
    assert asked
