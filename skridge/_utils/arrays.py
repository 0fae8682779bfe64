"""What the array API standard lacks. No other module calls CuPy or PyTorch."""

import contextlib
import threading
from typing import Any

import array_api_compat as compat
import numpy as np

from .warnings import Notice

# An array of any supported library. The standard has no static type for one yet.
Array = Any

# Working memory of one batch of groups, for each thread, where the device is the host.
_HOST_BATCH_BYTES = 128 * 2**20
_NO_CONTEXT = contextlib.nullcontext()
_gpu_locks: dict[str, threading.Lock] = {}


def namespace(x: Array) -> Any:
    """The array API functions for `x`."""
    return np if isinstance(x, np.ndarray) else compat.array_namespace(x)


def is_array(x: object) -> bool:
    return compat.is_array_api_obj(x)


def is_lazy(x: object) -> bool:
    return compat.is_dask_array(x)


def computed(x: Array) -> Array:
    return x.compute() if is_lazy(x) else x


def is_sparse(x: object) -> bool:
    if compat.is_torch_array(x):
        return "sparse" in str(getattr(x, "layout", ""))
    return compat.is_pydata_sparse_array(x) or hasattr(x, "toarray")


def is_writable(x: Array) -> bool:
    """Whether the arrays of this library can be assigned to, which aggregation needs."""
    return isinstance(x, np.ndarray) or compat.is_writeable_array(x)


def untracked(x: Array) -> Array:
    """`x` cut off from gradient tracking."""
    return x.detach() if compat.is_torch_array(x) else x


def on_device_of(x: Array) -> contextlib.AbstractContextManager[Any]:
    """The context in which to compute on `x`.

    CuPy ignores ``device=`` and uses the current GPU. PyTorch's autocast would multiply matrices
    in 16 bits. Both settings belong to the thread.
    """
    if isinstance(x, np.ndarray):
        return _NO_CONTEXT
    if compat.is_torch_array(x):
        import torch

        if torch.amp.is_autocast_available(kind := x.device.type):
            return torch.autocast(kind, enabled=False)
    return x.device if compat.is_cupy_array(x) else _NO_CONTEXT


def sole_use_of_gpu(x: Array) -> contextlib.AbstractContextManager[Any]:
    """A context that one thread at a time can enter for the GPU of `x`, if it is on one."""
    if isinstance(x, np.ndarray) or "cpu" in (device := str(compat.device(x))).lower():
        return contextlib.nullcontext()
    return _gpu_locks.setdefault(device, threading.Lock())


def widest_float(x: Array) -> Any:
    """float64 if the device of `x` has it, else float32."""
    xp = namespace(x)
    if isinstance(x, np.ndarray) or compat.is_cupy_array(x):
        return xp.float64
    if compat.is_torch_array(x):
        return xp.float32 if x.device.type == "mps" else xp.float64
    floats = xp.__array_namespace_info__().dtypes(device=compat.device(x), kind="real floating")
    return floats.get("float64", xp.float32)


def widen(x: Array) -> Array:
    return namespace(x).astype(x, widest_float(x), copy=False)


def zeros(shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).zeros(shape, dtype=dtype, device=compat.device(like))


def empty(shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).empty(shape, dtype=dtype, device=compat.device(like))


def copy(x: Array) -> Array:
    """A copy in C order."""
    result = empty(tuple(x.shape), x)
    result[...] = x
    return result


def arange(size: int, like: Array) -> Array:
    """Indices on the device of `like`."""
    return namespace(like).arange(size, device=compat.device(like))


def identity(size: int, like: Array) -> Array:
    return namespace(like).eye(size, dtype=like.dtype, device=compat.device(like))


def asarray_like(values: Any, like: Array, dtype: Any = None) -> Array:
    """`values`, from anywhere, as an array of the library, device and dtype of `like`."""
    xp, dtype = namespace(like), like.dtype if dtype is None else dtype
    if xp is np:
        return np.asarray(to_host(values), dtype)
    if not (is_array(values) and namespace(values) is xp):
        values = to_host(values)
        # Other libraries refuse reversed, read-only or byte-swapped memory.
        values = np.array(values, dtype=values.dtype.newbyteorder("="), order="C")
    with on_device_of(like):
        return xp.asarray(untracked(values), dtype=dtype, device=compat.device(like))


def to_host(x: Any) -> np.ndarray:
    if isinstance(x, np.ndarray | np.generic | float):
        return np.asarray(x)
    if compat.is_cupy_array(x):
        return x.get()
    if compat.is_torch_array(x):
        x = x.detach().cpu()
        return (x.float() if x.is_floating_point() and x.element_size() < 4 else x).numpy()
    if is_lazy(x) or not is_array(x):
        return np.asarray(x)
    return np.from_dlpack(x, device="cpu")


def to_backend(x: Array, backend: str) -> Array:
    """`x` where `backend` computes."""
    if backend == "cupy" and not compat.is_cupy_array(x):
        host = to_host(x)
        return require_cupy().asarray(host.astype(host.dtype.newbyteorder("="), copy=False))
    return to_host(x) if backend == "numpy" or not is_writable(x) else x


def require_cupy() -> Any:
    """CuPy, with a device to run on."""
    try:
        import cupy
    except ImportError as error:
        install = (
            "Install skridge's extra for your CUDA version (pip install '.[cuda12]' or '.[cuda13]' "
            "in its source folder), or use `backend='numpy'`."
        )
        missing = Notice("`backend='cupy'` needs CuPy, which could not be imported.", install)
        raise ImportError(missing) from error
    if not cupy.cuda.is_available():
        finding = "`backend='cupy'` needs an NVIDIA GPU, and CuPy found no CUDA device."
        check = "Check the driver with nvidia-smi and the variable CUDA_VISIBLE_DEVICES."
        raise RuntimeError(Notice(finding, check, "Or use `backend='numpy'`."))
    return cupy


def batch_bytes(x: Array) -> int:
    """How much working memory one batch may take on the device of `x`."""
    if compat.is_cupy_array(x):
        import cupy

        free = x.device.mem_info[0] + cupy.get_default_memory_pool().free_bytes()
    elif compat.is_torch_array(x) and x.is_cuda:
        import torch

        cached = torch.cuda.memory_reserved(x.device) - torch.cuda.memory_allocated(x.device)
        free = torch.cuda.mem_get_info(x.device)[0] + cached
    else:
        return _HOST_BATCH_BYTES
    # Half is left for fragmentation. The cap keeps one batch short enough to interrupt.
    return min(free // 2, 8 * 2**30)


def k_smallest(x: Array, k: int) -> Array:
    """Indices of the `k` smallest values in each row, in any order."""
    if isinstance(x, np.ndarray):
        return np.argpartition(x, k - 1, axis=-1)[..., :k]
    if compat.is_torch_array(x):
        return x.topk(k, dim=-1, largest=False, sorted=False).indices
    # CuPy's argpartition would wait for the device; its sort does not.
    return namespace(x).argsort(x, axis=-1)[..., :k]


def nonzero(flags: Array, room: int) -> Array:
    """The flat indices of true `flags`.

    To count them would wait for a device, so there others fill them up to exactly `room`.
    """
    if isinstance(flags, np.ndarray):
        return np.flatnonzero(flags)
    xp = namespace(flags)
    return k_smallest(-xp.astype(xp.reshape(flags, (-1,)), xp.float32), room)


def take(x: Array, indices: Array, axis: int) -> Array:
    """The standard's ``take``, for indices of any shape that are known to be in range."""
    if isinstance(x, np.ndarray) or compat.is_cupy_array(x):
        return x.take(indices, axis=axis)
    xp = namespace(x)
    flat = xp.reshape(indices, (-1,))
    taken = x.index_select(axis, flat) if compat.is_torch_array(x) else xp.take(x, flat, axis=axis)
    return xp.reshape(taken, (*x.shape[:axis], *indices.shape, *x.shape[axis + 1 :]))


def inverse(matrices: Array) -> Array:
    """Inverses of matrices that are known to be regular, so no library need check them."""
    if compat.is_torch_array(matrices):
        import torch

        return torch.linalg.inv_ex(matrices).inverse  # inv would wait for the device
    return namespace(matrices).linalg.inv(matrices)


def scatter_add(total: Array, indices: Array, values: Array) -> None:
    """``total.flat[indices] += values`` for a contiguous `total`, counting repeated indices."""
    xp = namespace(total)
    indices, values = xp.reshape(indices, (-1,)), xp.reshape(values, (-1,))
    if isinstance(total, np.ndarray):
        np.add.at(total.reshape(-1), indices, values)
    elif compat.is_cupy_array(total):
        import cupy

        cupy.add.at(total.reshape(-1), indices, values)
    elif compat.is_torch_array(total):
        total.view(-1).index_add_(0, indices, values)
    else:  # the standard alone cannot do it
        sums = np.bincount(to_host(indices), to_host(values), compat.size(total))
        total += asarray_like(sums.reshape(total.shape), total)


def fmax(a: Array, b: Array) -> Array:
    """The larger of the two, or the one that is not NaN."""
    xp = namespace(a)
    return np.fmax(a, b) if xp is np else xp.where((a > b) | xp.isnan(b), a, b)


def clip(x: Array, low: float, high: float) -> Array:
    """The standard's ``clip``, which on CuPy would wait for the device."""
    if isinstance(x, np.ndarray):
        if high == np.inf:
            return np.maximum(x, x.dtype.type(low))
        return np.minimum(np.maximum(x, x.dtype.type(low)), x.dtype.type(high))
    xp, zero = namespace(x), zeros((), x)
    return xp.minimum(xp.maximum(x, zero + low), zero + high)
