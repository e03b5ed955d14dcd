"""The kernels once more, as C++ over recording_lane.h. Running a piece gives it as straight-line code."""

from libcpp.vector cimport vector

include "kernels.pxi"

cdef extern from "operations.h" nogil:
    """
    #define number_of(a) ((int)(a).id)
    """
    cdef cppclass Node:
        pass

    cdef cppclass Graph:
        vector[Node] nodes
        vector[double] constants
        vector[int] guards
        vector[int] dropped
        bint straight
        const double *tables
        const lane *env

    Graph graph
    const char *NODE_NAMES
    enum: NODE_load, NODE_load_mask
    void begin_graph(size_t most_nodes, bint fuses)
    int node(int kind, int a)
    lane numbered(int number)
    mask numbered_mask "mask"(int number)
    int number_of(lane a)
    int resolved(mask m)

cdef vector[int] parts  # the keys of the pieces that the one being recorded is made of
cdef int nesting = 0

NODES = NODE_NAMES.decode().split()


cdef void run_piece(Work *w, int kind, Sensor *sensor, int case) noexcept nogil:
    global nesting
    if not nesting:
        parts.push_back(key_of(kind, sensor, case))
    nesting += 1
    run_kernel(w, kind, sensor, case)
    nesting -= 1


cdef list nodes_so_far():
    return np.asarray(<int[:graph.nodes.size(), :4]><int *>graph.nodes.data()).tolist()


cdef class Recorder(Workspace):
    """A workspace whose variables are symbols. It serves for one recording, and there is one graph for all.

    It is made from the engine's own Layout, by the same code, and is whole even where the piece is one mode's.
    """
    cdef Layout unit  # the Layout whose piece is recorded: this one, or a mode's
    cdef dict lifetimes  # the lifetime of each of the unit's variables, by its slot in the arena
    cdef dict before  # the node that each variable holds at first

    def __init__(self, real, size_t most_nodes, bint fuses, int unit=0):
        cdef Py_ssize_t slot, i
        cdef Layout layout
        begin_graph(most_nodes, fuses)
        parts.clear()
        Workspace.__init__(self, real.spec, real.config, None, real.lanes)
        if self.used != real.used or self.fields != real.fields:
            raise AssertionError("the recorder's layout is not the engine's")
        self.unit = [self, *self.modes][unit]
        graph.tables, graph.env = self.unit.w.tables, self.unit.w.env
        self.lifetimes = {slot: lifetime for first, size, lifetime in sorted(self.unit.regions)
                          for slot in range(first, first + size)}
        for slot in self.lifetimes:
            self.unit.w.env[slot] = numbered(node(NODE_load, slot))
        for i in range(MASKS):
            (&self.unit.w.alive)[i] = numbered_mask(node(NODE_load_mask, i))
        for layout in [self, *self.modes]:
            layout.w.polling.budget = INFINITY
            prepare(layout.w)
        self.before = self.contents()

    cdef dict contents(self):
        return {slot: number_of(self.unit.w.env[<Py_ssize_t>slot]) for slot in self.lifetimes}

    def live_pieces(self, bint given):
        """The keys of the outermost pieces of a live step, with or without an R of the caller's."""
        for s in range(self.w.sensor_count):
            self.w.sensors[s].given = given
        cycle(self.w, self.w.t[0])
        return list(parts)

    cdef list loads_of(self, int kind, const Sensor *sensor, int case):
        """The slot and size of each port that the piece loads. A live call's are as in live/recorded_calls.pxi."""
        if kind == ROW:
            return [self.fields[name] for name in self.config.loads]
        keys = ["u"] if case & GIVEN_INPUT else []
        keys += [fields.key("z", sensor.index)] if kind == LIVE_UPDATE else []
        keys += [fields.key("R", sensor.index)] if case & GIVEN_NOISE else []
        return [self.fields[key] for key in keys]

    def record(self, int key):
        """The piece as the fields of a _codegen.recording.Recording, or None; and the keys of its parts."""
        cdef Work *w = self.unit.w
        cdef int case = key % CASES, kind = key // CASES % PIECE_KINDS
        cdef Sensor *sensor = &w.sensors[key // CASES // PIECE_KINDS]
        cdef int entered[MASKS]
        for i in range(MASKS):
            entered[i] = resolved((&w.alive)[i])
        cdef bint is_call = kind in (LIVE_PREDICT, LIVE_UPDATE)
        if kind >= MOVE_BLOCK or is_call:
            w.active = ~no_lanes()
        if is_call:
            w.alive = w.active
        if case & USUAL:
            rarely(unusual(w, kind, sensor))
        cdef int active = resolved(w.alive if kind == ROW else w.active), assumptions = graph.guards.size()
        run_kernel(w, kind, sensor, case & ~USUAL)
        if not graph.straight:
            return None, list(parts)

        written = {slot: number for slot, number in self.contents().items()
                   if number != self.before[slot] and self.lifetimes[slot] <= lifetime_of(kind)}
        masks = {i: resolved((&w.alive)[i]) for i in range(MASKS - (lifetime_of(kind) < WITHIN_STEP))
                 if resolved((&w.alive)[i]) != resolved(numbered_mask(entered[i]))}
        finite = [self.before[slot] for slot in range(w.x - w.env, w.L - w.env + w.n * w.n * w.method.square_root)]
        if w.integrator.scheme == GILL and kind in (GILL_STEP, RATES):
            finite += written.values()
        return {
            "nodes": nodes_so_far(),
            "constants": list(graph.constants),
            "guards": list(graph.guards),
            "assumptions": assumptions,
            "dropped": list(graph.dropped),
            "active": active,
            "finite": finite,
            "lanes": written,
            "masks": masks,
            "loads": self.loads_of(kind, sensor, case) if kind == ROW or is_call else None,
            "stores": [self.fields[name] for name in self.config.stores] if kind == ROW else None,
            "scratch": {slot for slot, lifetime in self.lifetimes.items() if is_stale_for(kind, lifetime)},
            "entry": self.unit.used if self.unit.entry == NULL else self.unit.entry - w.env,
            "on_blocks": kind >= MOVE_BLOCK,
            "record": range(w.param_count, w.param_count + self.live_size * is_call),
        }, list(parts)


cdef void use_tapes(Map *g) noexcept:
    g.function.native = g.taylor.native = g.noise.native = NULL


cdef void prepare(Work *w) noexcept:
    """P is symmetric, its root is triangular, and the model is run from its tapes."""
    cdef int i, j, n = w.n
    for i in range(n):
        for j in range(i):
            w.P[j * n + i] = w.P[i * n + j]
            before_row(w, w.P)[j * n + i] = before_row(w, w.P)[i * n + j]
            if w.method.square_root:
                w.L[j * n + i] = before_row(w, w.L)[j * n + i] = splat(0)
    use_tapes(&w.f)
    use_tapes(&w.mixture.transition)
    for i in range(w.sensor_count):
        use_tapes(&w.sensors[i].h)


include "exporter.pxi"
