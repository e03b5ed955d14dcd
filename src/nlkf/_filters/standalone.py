"""Which filters can leave Python as C, and the writing of their files."""

import copy
from pathlib import Path
from typing import Any

from .._base.files import replacing
from .._export.calls import record_calls
from .._export.files import Files
from .._export.names import check_name
from .._model.equations import Continuous
from .._model.model import label
from .._run.plan import LIVE
from .embedding import EmbeddableFilter


def _check_exportable(flt: EmbeddableFilter) -> None:
    model = flt._model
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


def export_c(flt: EmbeddableFilter, folder: Any, name: str, inputs: int | None) -> tuple[Path, Path]:
    folder, name = Path(folder), check_name(name)
    _check_exportable(flt)
    duplicate = copy.copy(flt)
    last_input = duplicate._snapshot().fields.get("u")
    binding = duplicate._prepare_for_c(inputs, "export_c")
    plan = duplicate._plan(binding, 1)
    fields, calls = plan.engine.Layout(plan.spec, LIVE).fields, record_calls(plan.spec)
    has_input = last_input is not None and last_input.shape[1] == binding.inputs
    kind, state = type(flt).__name__, duplicate._snapshot()
    files = Files(name, kind, flt._model, flt._state_names, plan.spec, fields, state, has_input, calls)
    header, source, paths = files.header(), files.source(), (folder / f"{name}.h", folder / f"{name}.c")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(paths[0]) as first, replacing(paths[1]) as second:
        first.write(header.encode("ascii"))
        second.write(source.encode("ascii"))
    return paths
