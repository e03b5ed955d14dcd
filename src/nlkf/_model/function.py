"""Functions that are called and not traced."""

from types import FunctionType
from typing import Any, Self

from .._base.checks import count
from .._base.pickling import HoldsFunctions
from . import foreign

PARTS = "function", "jacobian", "hessian"


class Function(HoldsFunctions):
    """An `f` or `h` that is called, a track at a time, and not traced.

    Use it for code that cannot be traced, such as another library's, or code that branches on the state. In Python it
    is far slower than a traced function.

    Parameters
    ----------
    f : callable or C function
        Any Python callable, which asks for its arguments by name and whose exceptions reach the caller. Or a
        ctypes or cffi pointer, a Numba ``cfunc`` or a ``scipy.LowLevelCallable``, which runs without the GIL::

            int f(const double *x, const double *u, const double *params,
                  double t, double dt, double *out, void *user);

        `params` holds the model's in order, flattened. A return other than 0 fails that track.
    jacobian : callable or C function, optional
        It gives (m, n), row-major; by default, central differences do. A quaternion counts for three in m and n.
    hessian : callable or C function, optional
        The same for the second derivatives, (m, n, n).
    size : int, optional
        The number of outputs, m. A C function must state it.

    Examples
    --------
    >>> import math, nlkf
    >>> sensor = nlkf.Sensor(nlkf.Function(lambda x: math.hypot(3, x[0])), R=0.01)
    >>> flt = nlkf.ExtendedKalmanFilter(nlkf.Model(nlkf.Discrete(1), sensor), x0=4, P0=1)
    >>> print(flt.filter([5.4]).x_final.round(2))
    [4.49]
    """

    def __init__(self, f: Any, jacobian: Any = None, hessian: Any = None, *, size: int | None = None) -> None:
        self._parts: list[Any] = []
        self._source: tuple[Any, ...] | None = None
        for name, part in zip(PARTS, (f, jacobian, hessian)):
            in_c = part if isinstance(part, foreign.CFunction) else foreign.as_c_function(part, f"the {name}")
            if not (in_c or callable(part) or (part is None and self._parts)):
                raise TypeError(f"the {name} must be a Python callable or a C function, not {type(part).__name__}")
            self._parts.append(in_c or part)
        if size is None and isinstance(self._parts[0], foreign.CFunction):
            raise TypeError("a C function needs size=, its number of outputs")
        self._size = None if size is None else count(size, "size")

    @classmethod
    def from_c(
        cls, source: str, name: str, *, size: int, jacobian: str | None = None, hessian: str | None = None
    ) -> "Function":
        """Compile C source, and take the functions of these names from it.

        Use it when `f` or `h` exists as C. Unlike a pointer to a function, the result can be pickled, and so sent to
        other processes.

        Parameters
        ----------
        source : str
            C text, which is compiled and run as it stands.
        name : str
            The function in it that gives the value, with the signature that `Function` describes.
        size : int
            The number of outputs, m.
        jacobian : str, optional
            The function that gives the Jacobian, with the same signature.
        hessian : str, optional
            The function that gives the Hessian, likewise.

        Returns
        -------
        Function

        Examples
        --------
        >>> import nlkf
        >>> source = '''
        ... int twice(const double *x, const double *u, const double *params,
        ...           double t, double dt, double *out, void *user) { out[0] = 2 * x[0]; return 0; }'''
        >>> sensor = nlkf.Sensor(nlkf.Function.from_c(source, "twice", size=1), R=1)
        >>> flt = nlkf.ExtendedKalmanFilter(nlkf.Model(nlkf.Discrete(1), sensor), x0=0, P0=1)
        >>> print(flt.filter([5]).x_final.round(2))
        [2.]
        """
        if not isinstance(source, str):
            raise TypeError(f"source must be C text, not {type(source).__name__}; read a file with Path.read_text()")
        names = {"f": name} | {k: v for k, v in (("jacobian", jacobian), ("hessian", hessian)) if v is not None}
        function = cls(**dict(zip(names, foreign.from_source(source, list(names.values())))), size=size)
        function._source = source, name, jacobian, hessian
        return function

    @property
    def _python_parts(self) -> list[Any]:
        return [part for part in self._parts if callable(part)]

    @property
    def _has_c(self) -> bool:
        return any(isinstance(part, foreign.CFunction) for part in self._parts)

    def _contents(self) -> dict[str, Any]:
        return self.__dict__ | ({"_parts": []} if self._source else {})

    def _restore(self, contents: dict[str, Any]) -> None:
        if contents["_source"]:
            source, name, jacobian, hessian = contents["_source"]
            contents = self.from_c(source, name, size=contents["_size"], jacobian=jacobian, hessian=hessian).__dict__
        super()._restore(contents)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Only callable objects and methods have anything to copy."""
        if all(isinstance(part, FunctionType) for part in self._python_parts):
            return self
        return super().__deepcopy__(memo)
