"""Compiled kernels, kept between runs in a private folder.

A module is named by a hash of all that its machine code depends on, since numba's own cache does not notice a changed
helper. Each has a folder with a seal: the hashes of numba's files. Damaged code is recompiled, never loaded.
"""

from __future__ import annotations

import atexit
import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from sdspec.errors import SpecError
from sdspec.files import cache_folder, private, write_atomically
from sdspec.progress import Milestone, listener

# numpy's error model gives inf and NaN where Python's would raise. fastmath is off: it breaks minus infinity.
_COMPILER = 'import numba\n\ncompiled = numba.njit(cache=True, nogil=True, error_model="numpy")\n'
_LOCK_SECONDS = 300
_loaded: dict[str, Any] = {}
_loading = threading.Lock()


@cache
def temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="sdspec-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _helper_source() -> str:
    package = Path(__file__).parents[2]
    texts = [
        (package / part).read_text(encoding="utf-8")
        for part in ("maths/special/scalar.py", "inference/codegen/helpers.py")
    ]
    return _COMPILER + re.sub(r"^def ", "@compiled\ndef ", "\n".join(texts), flags=re.M)


@cache
def vector_source() -> str:
    """The start of a module whose loops are to be vectorised. Products and sums may fuse, which keeps infinities."""
    text = Path(__file__).with_name("vector_maths.py").read_text(encoding="utf-8")
    options = 'nogil=True, error_model="numpy", fastmath={"contract"}'
    start = f"import numba\n\nimport {{helpers}} as helpers\n\ncompiled = numba.njit(cache=True, {options})\n"
    return f"{start}inlined = numba.njit(forceinline=True, {options})\n" + re.sub(
        "^def ", "@inlined\ndef ", text, flags=re.M
    )


@cache
def block_source() -> str:
    """The kernel for crossed factors. Its sums may be taken in any order, which keeps infinities."""
    text = (Path(__file__).parents[2] / "maths/linalg/block_kernel.py").read_text(encoding="utf-8")
    options = 'cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"}'
    return f"import numba\n\ncompiled = numba.njit({options})\n" + re.sub("^def ", "@compiled\ndef ", text, flags=re.M)


def _name(kind: str, source: str) -> str:
    import llvmlite
    import numba
    import numpy

    versions = (numba.__version__, llvmlite.__version__, numpy.__version__, sys.version)
    return f"sdspec_{kind}_{hashlib.sha256(repr((source, versions)).encode()).hexdigest()[:24]}"


def compiled_kernel(template: str, arguments: tuple[Any, ...], announce: Callable[[str], None]) -> Any:
    """The kernel's `run`, ready for arguments of these types."""
    with _loading:
        if template not in _loaded:
            try:
                _loaded[template] = _load(private(cache_folder() / "kernels"), template, arguments, announce)
            except (OSError, SpecError):
                _loaded[template] = _load(temporary_folder(), template, arguments, announce)
        return _loaded[template]


def run_compiled(template: str, *arguments: Any) -> None:
    """Run a kernel whose arguments always have the same types."""
    run = _loaded.get(template) or compiled_kernel(template, arguments, listener.get())
    run(*arguments)


def _load(root: Path, template: str, arguments: tuple[Any, ...], announce: Callable[[str], None]) -> Any:
    import numba
    from filelock import FileLock

    helpers = _name("helpers", _helper_source())
    source = template.replace("{helpers}", helpers)
    name = _name("kernel", source)
    with FileLock(root / "lock", timeout=_LOCK_SECONDS):
        _install(root / helpers, _helper_source())
        if not _install(root / name, source):
            announce(Milestone("Compiling, once for this kind of model"))
        run = sys.modules[name].run
        run.compile(tuple(map(numba.typeof, arguments)))
        run.disable_compile()
        for folder in (root / helpers, root / name):
            if not _is_sealed(folder):
                write_atomically(folder / "seal.json", _seal(folder))
    return run


def _seal(folder: Path) -> str:
    files = sorted([*folder.glob("*.py"), *folder.glob("__pycache__/*.nb[ic]")])
    return json.dumps({file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files})


def _is_sealed(folder: Path) -> bool:
    try:
        return (folder / "seal.json").read_bytes() == _seal(folder).encode()
    except OSError:
        return False


def _install(folder: Path, source: str) -> bool:
    """Register the module, and tell whether its folder was whole. What runs is `source`, not the file's text."""
    file = folder / f"{folder.name}.py"
    if not (whole := _is_sealed(folder)):
        shutil.rmtree(folder, ignore_errors=True)
        write_atomically(file, source)
    if getattr(sys.modules.get(folder.name), "__file__", None) != str(file):
        module = sys.modules[folder.name] = ModuleType(folder.name)
        try:
            with _caching_beside_source():
                exec(compile(source, str(file), "exec"), module.__dict__)
        except RuntimeError as error:
            raise OSError("numba cannot cache here") from error
        module.__file__ = str(file)
    return whole


@contextmanager
def _caching_beside_source() -> Iterator[None]:
    """The user's own settings would send the machine code to a folder that the seal does not cover."""
    from numba import config

    stated = {name: getattr(config, name) for name in ("CACHE_DIR", "CACHE_LOCATOR_CLASSES") if hasattr(config, name)}
    try:
        for name in stated:
            setattr(config, name, "")
        yield
    finally:
        for name, value in stated.items():
            setattr(config, name, value)


def can_compile() -> bool:
    """NUMBA_DISABLE_JIT would leave kernels as plain Python, which is far too slow and raises where they give NaN."""
    if "numba" in sys.modules:
        return not sys.modules["numba"].config.DISABLE_JIT
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() in ("", "0")
