"""The recorded calls of an exported filter, and what of them is needed. See _core/recording_flow.h."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from .. import _core
from .._base import limits
from .._codegen.recording import Node
from .._core.spec import Spec
from .._run.plan import LIVE
from .._run.recordings import recorder_lock

VARIABLES = "variable", "mask_variable"


@dataclass
class Call:
    """A prediction, or one sensor's update. Numbers are those of nodes."""

    nodes: list[Node]
    constants: list[float]
    arguments: list[tuple[str, int]]
    lanes: dict[int, int]  # what each slot of the filter's record holds afterwards
    outputs: dict[str, int]  # the NIS of an update, and whether its reading was rejected
    first_copy: int  # the slot from which on lies a copy of x | P
    needed: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._companions: dict[int, list[int]] = {}  # what a statement needs besides its operands
        loops: list[int] = []
        for k, (kind, operands, _) in enumerate(self.nodes):
            if kind == "loop":
                loops.append(k)
            elif kind == "assign":
                self._companions[operands[0]] = [k, loops[-1]]
            elif kind == "end_loop":
                self._companions[loops.pop()] = [k, *loops[-1:]]
            elif kind == "return_if":
                self._companions[k] = loops[-1:]
        self.need([*self.outputs.values(), *(k for k, node in enumerate(self.nodes) if node.kind == "return_if")])

    def need(self, roots: Iterable[int]) -> set[int]:
        """Mark these nodes and all that they depend on as needed. Returns the slots that are read on that account."""
        waiting, slots = list(roots), set()
        while waiting:
            if (k := waiting.pop()) not in self.needed:
                self.needed.add(k)
                waiting += [*self.nodes[k].operands, *self._companions.get(k, ())]
                if self.nodes[k].kind == "load":
                    slots.add(self.nodes[k].detail)
        return slots

    @property
    def reads(self) -> set[int]:
        return {self.nodes[k].detail for k in self.needed if self.nodes[k].kind == "load"}


def record_calls(spec: Spec) -> list[Call]:
    """The prediction, then each sensor's update."""
    if not _core.has_recorder():
        raise RuntimeError("export_c needs nlkf to be built with a C++ compiler; install one, and then nlkf again")
    module, calls = _core.load("recorder"), []
    layout = _core.load(_core.target.single).Layout(replace(spec, gemm=0), LIVE)
    for sensor in range(-1, len(spec.sensors)):
        with recorder_lock:
            fields = module.Exporter(layout, limits.EXPORTED_OPERATIONS).record_call(sensor)
        if fields is None:
            raise ValueError(
                f"export_c writes every operation out, and {'an update' if sensor >= 0 else 'a prediction'} has over "
                f"{limits.EXPORTED_OPERATIONS} of them; use fewer states, or a filter with fewer sigma points"
            )
        nodes = [Node.of(module.NODES[kind], *rest) for kind, *rest in fields["nodes"]]
        calls.append(Call(**fields | {"nodes": nodes}))
    return calls


def slots_to_keep(calls: list[Call], shown: Iterable[int]) -> set[int]:
    """The slots that are shown, and those that any call reads on the way to them."""
    kept: set[int] = set()
    new = {*shown, *(slot for call in calls for slot in call.reads)}
    while new:
        kept |= new
        new = {slot for call in calls for slot in call.need(call.lanes[s] for s in new if s in call.lanes)} - kept
    return kept
