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

    Graph graph
    const char *NODE_NAMES
    enum: NODE_load, NODE_load_mask
    void begin_graph(size_t most_nodes, bint fuses)
    int node(int kind, int a)
    lane numbered(int number)
    mask numbered_mask "mask"(int number)
    int number_of(lane a)
    int resolved(mask m)

cdef vector[int] parts  # the keys of the pieces that the one in hand is made of
cdef int nesting = 0

NODES = NODE_NAMES.decode().split()


cdef void perform(Work *w, int kind, Sensor *sensor, int case) noexcept nogil:
    global nesting
    if not nesting:
        parts.push_back(key_of(kind, sensor, case))
    nesting += 1
    run_kernel(w, kind, sensor, case)
    nesting -= 1


cdef list nodes_so_far():
    return np.asarray(<int[:graph.nodes.size(), :4]><int *>graph.nodes.data()).tolist()


cdef class Recorder(Workspace):
    """A workspace whose variables are symbols. It serves for one recording, and there is one graph for all."""
    cdef object before
    cdef Layout parent  # a mode leaves its gate and its alarms to its mixture, so it must know that it has one

    def __init__(self, spec, mode, size_t most_nodes, bint fuses, Layout parent=None):
        cdef Py_ssize_t slot, i
        cdef Layout layout
        cdef lane *arena
        begin_graph(most_nodes, fuses)
        parts.clear()
        Workspace.__init__(self, spec, mode, None)
        self.w.watch.budget, self.parent = INFINITY, parent
        if parent is not None:
            self.w.parent = parent.w
        arena = self.w.env
        for slot in np.flatnonzero(self.depths() != FIXED):
            arena[slot] = numbered(node(NODE_load, slot))
        for i in range(MASKS):
            (&self.w.alive)[i] = numbered_mask(node(NODE_load_mask, i))
        for layout in [self, *self.modes]:
            prepare(layout.w)
        self.before = self.contents()

    cdef object contents(self):
        return np.array([number_of(self.w.env[slot]) for slot in range(self.used)])

    cdef object depths(self):
        depths = np.full(self.used, SCRATCH)
        for first, count, depth in self.regions:
            depths[first:first + count] = depth
        return depths

    def live_pieces(self, bint given):
        """The keys of the outermost pieces of a live step, with or without an R of the caller's."""
        for s in range(self.w.sensor_count):
            self.w.sensors[s].given = given
        cycle(self.w, self.w.t[0])
        return list(parts)

    def record(self, int key):
        """The piece as the fields of a _compile.recording.Recording, or None; and the keys of its parts."""
        cdef Work *w = self.w
        cdef int case = key % CASES, kind = key // CASES % PIECE_KINDS
        cdef Sensor *sensor = &w.sensors[key // CASES // PIECE_KINDS]
        cdef int entered[MASKS]
        for i in range(MASKS):
            entered[i] = resolved((&w.alive)[i])
        if kind >= MOVE_BLOCK:
            w.active = ~no_lanes()
        if case & USUAL:
            rarely(unusual(w, kind, sensor))
        cdef int active = resolved(w.alive if kind == ROW else w.active), assumptions = graph.guards.size()
        run_kernel(w, kind, sensor, case & ~USUAL)
        if not graph.straight:
            return None, list(parts)

        depths, after = self.depths(), self.contents()
        written = np.flatnonzero((after != self.before) & (depths <= depth_of(kind)))
        masks = {i: resolved((&w.alive)[i]) for i in range(MASKS - (depth_of(kind) < WITHIN_STEP))
                 if resolved((&w.alive)[i]) != resolved(numbered_mask(entered[i]))}
        cdef lane *entry = w.cloud.block if w.cloud.count else w.smoother.entry
        integrated = after[written] if w.integrator.scheme == GILL and kind in (GILL_STEP, RATES) else after[:0]
        return {
            "nodes": nodes_so_far(),
            "constants": list(graph.constants),
            "guards": list(graph.guards),
            "assumptions": assumptions,
            "dropped": list(graph.dropped),
            "active": active,
            "finite": [*self.before[w.x - w.env:w.L - w.env + w.n * w.n * w.method.square_root].tolist(),
                       *integrated.tolist()],
            "lanes": dict(zip(written.tolist(), after[written].tolist())),
            "masks": masks,
            "loads": [self.fields[name] for name in self.mode.loads] if kind == ROW else None,
            "stores": [self.fields[name] for name in self.mode.stores] if kind == ROW else None,
            "scratch": set(np.flatnonzero(depths == SCRATCH).tolist()),
            "entry": self.used if entry == NULL else entry - w.env,
            "on_blocks": kind >= MOVE_BLOCK,
            "after_state": self.w.param_count + self.live_size,
        }, list(parts)


cdef void use_tapes(Map *g) noexcept:
    g.plain.native = g.jet.native = g.noise.native = NULL


cdef void prepare(Work *w) noexcept:
    """P is symmetric, its root is triangular, and the model is run from its tapes."""
    cdef int i, j, n = w.n
    for i in range(n):
        for j in range(i):
            w.P[j * n + i] = w.P[i * n + j]
            anchored(w, w.P)[j * n + i] = anchored(w, w.P)[i * n + j]
            if w.method.square_root:
                w.L[j * n + i] = anchored(w, w.L)[j * n + i] = splat(0)
    use_tapes(&w.f)
    use_tapes(&w.mixture.transition)
    for i in range(w.sensor_count):
        use_tapes(&w.sensors[i].h)


include "exporter.pxi"
