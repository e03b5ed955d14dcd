"""Handing a live filter to compiled code that runs beside Python."""

from typing import Any

import numpy as np

from .._base.checks import count
from .._base.docstrings import shares_parameters
from .._base.extras import require
from .._model.binding import Binding
from .._run.plan import LIVE
from .bank import Bank


class EmbeddableFilter(Bank):
    def _prepare_for_c(self, inputs: int | None, method: str) -> Binding:
        binding = self._prepare_to_step(None if inputs is None else np.zeros(count(inputs, "inputs")))
        if None in [binding.dynamics, *binding.sensors]:
            raise ValueError(f"the model takes an input u; give its number of components, as {method}(inputs=k)")
        return binding

    def capsule(self, inputs: int | None = None) -> object:
        """This filter for C or Cython code to step without the GIL, in a program that also runs Python.

        The capsule shares its state with the filter. Only a Gaussian filter has one, and not if its model has a Python
        `Function`. After `add` or `remove` it is stale, and a new one is needed. For a program without Python, see
        `export_c`.

        Parameters
        ----------
        inputs : int, optional
            The number of components of u, if the model takes one and none has been given yet.

        Returns
        -------
        PyCapsule
            It holds the struct of ``nlkf.h``, which is in the folder `get_include`.

        Examples
        --------
        >>> import nlkf
        >>> model = nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1))
        >>> flt = nlkf.KalmanFilter(model, x0=0, P0=1)
        >>> print(type(flt.capsule()).__name__)
        PyCapsule
        """
        return self._capsule(inputs, "capsule")

    def _capsule(self, inputs: int | None, method: str) -> object:
        self._require("C interface")
        binding = self._prepare_for_c(inputs, method)
        if any(function._python_parts for function in self._model._called()):
            raise ValueError(f"a Python nlkf.Function needs the GIL; for {method}(), let it be traced or write it in C")
        self._prepare_to_start_tracks()
        self._live_plan(binding).recordings(LIVE).compile_for_c(self._eager)
        return self._stepper.capsule(method == "to_numba")

    @shares_parameters(capsule)
    def to_numba(self, inputs: int | None = None) -> Any:
        """This filter as an argument for a ``numba.njit`` function, to step it inside a simulation's own loop.

        It shares its state with the filter as a `capsule` does, has the same limits, and keeps the filter alive.

        Returns
        -------
        object
            In compiled code it has ``predict(dt, u=None)`` and ``update(z, sensor=0, u=None, R=None)``, whose sensors
            count from 0; and ``state(x, P=None)`` and ``last_update(nis, innovation=None)``, which fill arrays of
            float64. Each returns 0, a positive `Status`, or a negative code of ``nlkf.h``: -1 for a wrong shape or
            value, and -3 once tracks have been added or removed.

        Examples
        --------
        >>> import nlkf, numba
        >>> @numba.njit
        ... def run(flt, readings):
        ...     for z in readings:
        ...         if code := flt.predict(1.0) or flt.update(z):
        ...             return code
        ...     return 0
        >>> flt = nlkf.KalmanFilter(nlkf.Model(nlkf.Discrete(1, Q=1), nlkf.Sensor(1, R=1)), x0=0, P0=1)
        >>> print(run(flt.to_numba(), (1.0, 2.0)), flt.x.round(2))
        0 [1.5]
        """
        require("numba", "numba")
        from .._numba.handle import NumbaHandle

        with self._lock:
            capsule, core_plan = self._capsule(inputs, "to_numba"), self._live_plan(self._prepare(None))
            addresses = core_plan.engine.addresses_in(capsule)
            return NumbaHandle.of(addresses, core_plan.spec, self._state.tracks, owners=(self, capsule))
