"""Which filters can leave Python as C, and the writing of their files."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.files import replacing
from .._export.calls import record_calls
from .._export.files import Files
from .._export.names import check_name
from .._model.equations import Continuous
from .._model.model import label
from .._run.plan import LIVE

if TYPE_CHECKING:
    from .filter import Filter


def _check(flt: "Filter") -> None:
    model = flt.model
    if flt._state.tracks is not None:
        raise ValueError("export_c takes one filter, not a bank of tracks; export one, and give each track a struct")
    if model._called():
        raise ValueError(
            "export_c cannot write out an nlkf.Function; give the model NumPy functions that can be traced"
        )
    if isinstance(model.dynamics, Continuous) and not model.dynamics.step:
        raise ValueError("export_c has no error control, as its time must be bounded; give Continuous a fixed step=")
    for name, sensor in model._sensors.items():
        if sensor.latency:
            raise ValueError(f"export_c takes no late readings; leave out {label('the latency', name)}")


def export_c(flt: "Filter", folder: Any, name: str, inputs: int | None) -> tuple[Path, Path]:
    folder, name = Path(folder), check_name(name)
    _check(flt)
    twin = copy.copy(flt)
    given = twin._snapshot().fields.get("u")
    binding = twin._prepare_for_c(inputs, "export_c")
    plan = twin._plan(binding, 1)
    files = Files(
        name,
        type(flt).__name__,
        flt.model,
        flt._state_names,
        plan.spec,
        plan.engine.Layout(plan.spec, LIVE).fields,
        twin._snapshot(),
        given is not None and given.shape[1] == binding.inputs,
        record_calls(plan.spec),
    )
    header, source, paths = files.header(), files.source(), (folder / f"{name}.h", folder / f"{name}.c")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(paths[0]) as first, replacing(paths[1]) as second:
        first.write(header.encode("ascii"))
        second.write(source.encode("ascii"))
    return paths
