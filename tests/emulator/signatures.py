"""Checks each call on the stand-in against the installed CuPy, so that it cannot hide a wrong one."""

import ast
import functools
import importlib
import inspect
import pkgutil
import re


def _from_docstring(real, name):
    """Cython writes a signature on the first line of a docstring, with C types before the names."""
    found = re.findall(rf"^\s*(?:\w+\.)?{name}\((.*)\)(?: ->.*)?$", real.__doc__ or "", re.MULTILINE)
    if not found:
        return None
    # RawKernel.__call__ gives **kwargs first, and spells them out on a later line.
    text = found[-1 if name == "__call__" else 0].replace("\\*", "*")
    text = re.sub(r"(^|, )(?:[\w.]+ )+(?=\w)", r"\1", text)
    arguments = ast.parse(f"def f({text}): pass").body[0].args
    arguments.defaults = [ast.Constant(None)] * len(arguments.defaults)
    arguments.kw_defaults = [default and ast.Constant(None) for default in arguments.kw_defaults]
    for argument in arguments.args + arguments.kwonlyargs:
        argument.annotation = None
    return inspect.signature(eval(f"lambda {ast.unparse(arguments)}: None"))


@functools.cache
def real_signature(path):
    """None for a ufunc, which takes its arguments by position."""
    importlib.import_module("cupy.cuda.compiler")
    real = pkgutil.resolve_name(path)
    if type(real).__name__ == "ufunc":
        return None
    if signature := _from_docstring(real, path.rpartition(".")[2]):
        return signature
    return inspect.signature(real)


def check_call(path, args, kwargs):
    if (signature := real_signature(path)) is None:
        assert not kwargs, f"{path} is only checked with positional arguments"
        return
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        raise TypeError(f"The installed CuPy would reject this call of {path}{signature}: {error}") from None


def stands_for(path):
    """Marks a function or method as the stand-in for CuPy's `path`."""

    def decorate(function):
        @functools.wraps(function)
        def checked(*args, **kwargs):
            check_call(path, args[1:] if function.__name__ == "__init__" else args, kwargs)
            return function(*args, **kwargs)

        return checked

    return decorate
