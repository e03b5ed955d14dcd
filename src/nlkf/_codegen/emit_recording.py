"""Recorded pieces as C source.

If a guard fails, a function returns 1, having changed nothing. That of a whole row repeats over a stretch of rows,
loading and storing each, and returns the first that it has not done. So do those of a block of particles, and of a
live call, which reads each block's record and writes its draft.
"""

from .._core import Target
from . import emit
from .recording import MASKS, Recording
from .tape import LOOK_UPS, operation_names

_MEMORY = "lane *restrict arena, mask *restrict masks, lane *restrict entry, const double *tables"
_BLOCKS_AHEAD = 2  # of a bank, whose records are fetched while this one is worked on
_SPELLINGS = {
    "add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}",
    "both": "{} & {}", "either": "{} | {}", "others": "~{}", "no_lanes": "no_lanes()", "all_lanes": "~no_lanes()",
}  # fmt: skip


def source(recordings: list[Recording], target: Target, lanes: int) -> str:
    """C for function_0, function_1 and so on."""
    names = operation_names()
    used = {names[node.detail] for each in recordings for node in each.nodes if node.kind == "model_library"}
    functions = (_Function(each, target, lanes).text(f"function_{i}") for i, each in enumerate(recordings))
    return "\n".join([emit.preamble(used, target, lanes), '#include "ports.h"', *functions])


class _Function:
    def __init__(self, recording: Recording, target: Target, lanes: int) -> None:
        self.recording, self.target, self.lanes = recording, target, lanes
        self.lines: list[str] = []
        self.defined: set[int] = set()

    def text(self, name: str) -> str:
        recording = self.recording
        groups, last = recording.schedule()
        guards = set(recording.guards)
        if recording.on_blocks:
            for k in recording.same_for_all_blocks:
                self.value(k)
        before, self.lines = "\n".join(self.lines), []
        for group in groups:
            self.define_together([k for k in group if k not in self.defined])
            self.lines += [f"if (rarely({self.value(k)})) return row;" for k in group if k in guards]
        inputs = {recording.nodes[k].detail: k for k in recording.needed if recording.nodes[k].kind == "load"}
        unchanged = [slot for slot in recording.record if slot not in recording.lanes]
        slots: dict[int, list[int]] = {}
        for slot, k in recording.lanes.items():
            slots.setdefault(k, []).append(slot)
        for k in [*sorted(slots.keys() - set(last)), *last]:
            self.define_together([k])
            for slot in slots.get(k, ()):
                if slot in inputs:
                    self.value(inputs[slot])  # before it is lost
                self.lines.append(f"{self.place_to_write(slot)} = {self.value(k)};")
        self.lines += [f"{self.place_to_write(slot)} = {self.slot(slot)};" for slot in unchanged]
        masks = {i: self.value(k) for i, k in recording.masks.items()}
        self.lines += [f"masks[{i}] = {value};" for i, value in masks.items()]
        if self.lanes > 1:
            self.spread_prefetches()
        body = "\n".join(self.lines)
        if recording.on_blocks:
            return (
                f"int {name}({_MEMORY}, int stride, int row, int end) {{\n{before}\n"
                f"for (entry += row * stride; row < end; row++, entry += stride) {{\n{body}\n}}\nreturn row;\n}}"
            )
        if recording.loads is None:
            return f"int {name}({_MEMORY}) {{\nint row = 1;\n{body}\nreturn 0;\n}}"
        loads, stores = (
            "".join(
                f"{verb}_row({verb}s + {p}, row, arena + {slot}, {size});\n" for p, (slot, size) in enumerate(ports)
            )
            for verb, ports in (("load", recording.loads), ("store", recording.stores or ()))
        )
        if size := len(recording.record):
            return (
                f"long {name}({_MEMORY}, const Port *restrict loads, const lane *restrict record,\n"
                f"lane *restrict draft, long row, long end) {{\nrecord += row * {size}, draft += row * {size};\n"
                f"for (; row < end; row++, record += {size}, draft += {size}) {{\n{loads}{body}\n}}\nreturn row;\n}}"
            )
        return (
            f"long {name}({_MEMORY}, const Port *restrict loads, const Port *restrict stores, long row, long end) {{\n"
            f"for (; row < end; row++) {{\n{loads}{body}\n{stores}}}\nreturn row;\n}}"
        )

    def spread_prefetches(self) -> None:
        """All at once they would wait for one another, with no arithmetic to hide that."""
        wanted = [
            f"prefetch_output(stores + {p}, row, {lane}, {item}, {size});"
            for p, (_, size) in enumerate(self.recording.stores or ())
            for item in range(0, size, 8)
            for lane in range(self.lanes)
        ]
        wanted += [f"prefetch_input(loads + {p}, row);" for p in range(len(self.recording.loads or ()))]
        size = len(self.recording.record)
        for slot in range(_BLOCKS_AHEAD * size, (_BLOCKS_AHEAD + 1) * size, 8 // self.lanes):
            wanted += [f"__builtin_prefetch(record + {slot});", f"__builtin_prefetch(draft + {slot}, 1);"]
        spacing = len(self.lines) / max(len(wanted), 1)
        for i, line in reversed(list(enumerate(wanted))):
            self.lines.insert(int(i * spacing), line)

    def slot(self, slot: int) -> str:
        recording = self.recording
        if slot in recording.record and not any(0 <= slot - first < size for first, size in recording.loads or ()):
            return f"record[{slot - recording.record.start}]"
        return f"entry[{slot - recording.entry}]" if slot >= recording.entry else f"arena[{slot}]"

    def place_to_write(self, slot: int) -> str:
        record = self.recording.record
        return f"draft[{slot - record.start}]" if slot in record else self.slot(slot)

    def value(self, k: int) -> str:
        """Leaves are defined where they are first used."""
        if k not in self.defined:
            self.define(k)
        return f"v{k}"

    def define(self, k: int) -> None:
        kind, operands, detail = self.recording.nodes[k]
        arguments = [self.value(operand) for operand in operands]
        if kind == "constant":
            expression = f"splat({emit.number(self.recording.constants[detail])})"
        elif kind in ("load", "load_mask"):
            expression = self.slot(detail) if kind == "load" else f"masks[{detail}]"
        elif kind in LOOK_UPS.values():
            expression = f"{kind}(tables, arena, {detail[0]}, {detail[1]}, {arguments[0]})"
        elif kind in _SPELLINGS:
            expression = _SPELLINGS[kind].format(*arguments)
        else:
            name = operation_names()[detail]
            function = {"library": f"op_{name}", "model_library": emit.function_for(name, self.target)}.get(kind, kind)
            expression = f"{function}({', '.join(arguments)})"
        self.lines.append(f"{'mask' if kind in MASKS else 'lane'} v{k} = {expression};")
        self.defined.add(k)

    def define_together(self, group: list[int]) -> None:
        """With one lane, calls of one function share the vector routine's other lanes."""
        nodes, by_name = self.recording.nodes, dict[str, list[int]]()
        for k in group:
            name = operation_names()[nodes[k].detail] if nodes[k].kind == "model_library" else ""
            if self.lanes == 1 and emit.vector_symbol(name, self.target):
                by_name.setdefault(name, []).append(k)
            elif nodes[k].operands:
                self.value(k)
        for name, calls in by_name.items():
            for first in range(0, len(calls), self.target.call_lanes):
                self.call_packed(name, calls[first : first + self.target.call_lanes])

    def call_packed(self, name: str, calls: list[int]) -> None:
        if len(calls) == 1:
            self.define(calls[0])
            return
        period = 1 << (len(calls) - 1).bit_length()
        padded = [*calls, *calls][:period] * (self.target.call_lanes // period)
        arguments = [
            f"(wide){{{', '.join(self.value(self.recording.nodes[k].operands[i]) for k in padded)}}}"
            for i in range(2 if name in emit.BINARY else 1)
        ]
        self.lines.append(f"wide w{calls[0]} = {emit.vector_symbol(name, self.target)}({', '.join(arguments)});")
        self.lines += [f"lane v{k} = w{calls[0]}[{i}];" for i, k in enumerate(calls)]
        self.defined.update(calls)
