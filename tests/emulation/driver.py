"""The CUDA runtime and driver calls that CuPy makes, answered from host memory."""

import ctypes
import os
import threading
import traceback
from collections import namedtuple
from dataclasses import dataclass, field

from . import compiler

DEVICES = 2
_DEVICE_TO_HOST = 2  # cudaMemcpyKind
_DEVICE_MEMORY = 2  # cudaMemoryType
# cudaDeviceAttr: threads per block, warp size, multiprocessors, major compute capability.
_ATTRIBUTES = {1: 1024, 10: 32, 16: 4, 75: 8}

Launched = namedtuple("Launched", "name source device stream blocks")


class _Launch(ctypes.Structure):
    _fields_ = (("shape", ctypes.c_uint * 7), ("arguments", ctypes.c_void_p))


@dataclass
class Log:
    """What has happened since the log was started."""

    launches: list = field(default_factory=list)
    bytes_to_host: list = field(default_factory=list)
    waits: int = 0


def _ctype(declaration):
    declaration = declaration.replace("__pyx_skip_dispatch", "").strip()
    if "PyObject" in declaration or "__pyx_obj" in declaration:
        return ctypes.py_object
    return {"int": ctypes.c_int, "unsigned int": ctypes.c_uint}.get(declaration, ctypes.c_ssize_t)


def _redirect(module, name, function):
    """Replaces a function's capsule, which other Cython modules read when first imported."""
    api, capsule = ctypes.pythonapi, ctypes.py_object(module.__pyx_capi__[name])
    api.PyCapsule_GetName.restype = ctypes.c_char_p
    result, _, parameters = api.PyCapsule_GetName(capsule).decode().partition("(")
    types = [_ctype(text) for text in parameters.rstrip(")").split(",") if text != "void"]

    def guarded(*arguments, report=traceback.print_exc, leave=os._exit):
        try:
            return function(*arguments)
        except BaseException:  # It cannot cross the C call, and must not be lost.
            report()
            leave(70)

    callback = ctypes.PYFUNCTYPE(_ctype(result), *types)(guarded)
    api.Py_IncRef(ctypes.py_object(callback))  # CuPy frees memory until the very end
    api.PyCapsule_SetPointer(capsule, ctypes.cast(callback, ctypes.c_void_p))
    setattr(module, name, function)


class Driver:
    """Each method with a CUDA name replaces that call. Cython adds a last argument to each."""

    def __init__(self):
        self.log = Log()
        self.free_bytes = 2**32
        self._thread = threading.local()
        self._handles = [None]
        self._allocations = {}
        self._libc = ctypes.CDLL(None)
        self._libc.free.argtypes = [ctypes.c_void_p]

    def start_log(self):
        self.log = Log()
        return self.log

    def _handle(self, target=None):
        self._handles.append(target)
        return len(self._handles) - 1

    def getDevice(self, *_):
        return getattr(self._thread, "device", 0)

    def setDevice(self, device, *_):
        self._thread.device = device

    def malloc(self, size, *_):
        address = ctypes.c_void_p()
        self._libc.posix_memalign(ctypes.byref(address), 512, ctypes.c_size_t(size))
        ctypes.memset(address, 0xFF, size)  # NaN, so that a missing write shows
        self._allocations[address.value] = size, self.getDevice()
        return address.value

    def hostAlloc(self, size, *_):
        return Driver.malloc(self, size)

    def free(self, address, *_):
        del self._allocations[address]
        self._libc.free(address)

    def pointerGetAttributes(self, address, *_):
        from cupy_backends.cuda.api.runtime import PointerAttributes

        holders = self._allocations.items()
        device = next(d for start, (size, d) in holders if start <= address < start + size)
        return PointerAttributes(device, address, 0, _DEVICE_MEMORY)

    def memcpyAsync(self, target, source, size, kind, *_):
        if kind == _DEVICE_TO_HOST:
            self.log.bytes_to_host.append(size)
        ctypes.memmove(target, source, size)

    def memcpy(self, target, source, size, kind, *_):
        self.memcpyAsync(target, source, size, kind)
        self.synchronize()

    def memset(self, target, value, size, *_):
        ctypes.memset(target, value, size)

    def synchronize(self, *_):
        self.log.waits += 1

    def moduleGetFunction(self, module, name, *_):
        source = self._handles[module]
        return self._handle((name, source, compiler.entry_point(source, name)))

    def launchKernel(self, function, *arguments):
        *shape, stream, parameters = arguments[:9]
        name, source, run = self._handles[function]
        self.log.launches.append(Launched(name, source, self.getDevice(), stream, shape[0]))
        run(ctypes.byref(_Launch(tuple(shape), parameters)))

    def _compile(self, source, *_, **__):
        """Stands in for NVRTC, which test_nvrtc.py runs on the kernels separately."""
        from cupy.cuda import function

        module = function.Module()
        module.load(source.encode())
        return module

    def attach(self):
        from cupy_backends.cuda.api import driver, runtime

        def returning(value):
            return lambda *_: value

        def new_handle(*_):
            return self._handle()

        groups = {
            self.malloc: "malloc",
            self.hostAlloc: "hostAlloc",
            self.free: "free freeHost",
            self.memset: "memset memsetAsync",
            self.synchronize: "deviceSynchronize streamSynchronize eventSynchronize",
            new_handle: "eventCreateWithFlags streamCreate streamCreateWithFlags "
            "streamCreateWithPriority",
            returning(
                None
            ): "_ensure_context eventRecord eventDestroy streamDestroy streamWaitEvent",
            returning(0): "streamIsCapturing eventQuery pointerGetMemoryType deviceCanAccessPeer",
            returning(DEVICES): "getDeviceCount",
            returning({"name": b"an emulated GPU", "warpSize": 32}): "getDeviceProperties",
            lambda attribute, *_: _ATTRIBUTES.get(attribute, 0): "deviceGetAttribute",
            lambda *_: (self.free_bytes, 2**33): "memGetInfo",
        }
        for name in ("getDevice", "setDevice", "pointerGetAttributes", "memcpy", "memcpyAsync"):
            groups[getattr(self, name)] = name
        for function, names in groups.items():
            for name in names.split():
                _redirect(runtime, name, function)
        _redirect(driver, "moduleLoadData", lambda image, *_: self._handle(image.decode()))
        _redirect(driver, "moduleUnload", returning(None))
        _redirect(driver, "moduleGetFunction", self.moduleGetFunction)
        _redirect(driver, "launchKernel", self.launchKernel)

        from cupy.cuda import compiler as cupy_compiler

        cupy_compiler._compile_with_cache_cuda = self._compile
