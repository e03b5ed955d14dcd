# A whole call of a live filter as one recording, with its loops and failures, for _export/ to write out as C.

cdef extern from *:
    """
    #define begin_export(lanes, size, first_mask, count) \\
        (graph.arena = lanes, graph.arena_size = size, graph.masks = first_mask, graph.mask_count = count)
    """
    enum: NODE_argument
    void begin_export(lane *arena, long size, mask *masks, int count)


cdef class Exporter(Recorder):
    """It has one track, which is alive, and whose workspace holds nothing but its record."""
    cdef list arguments

    def __init__(self, real, size_t most_nodes):
        cdef Py_ssize_t slot
        Recorder.__init__(self, real, most_nodes, False)
        for slot in self.lifetimes:
            if slot >= self.w.param_count + self.live_size:
                self.w.env[slot] = splat(0)
        self.w.active = self.w.alive = ~no_lanes()
        self.w.iterating, self.arguments = no_lanes(), []
        begin_export(self.w.env, self.used, &self.w.alive, MASKS)

    cdef lane argument(self, name, int index):
        self.arguments.append((name, index))
        return numbered(node(NODE_argument, len(self.arguments) - 1))

    cdef int watched(self):
        """How many of x | P other fields depend on. A copy of them is kept, in the slots past the arena."""
        return (self.w.space.size + self.w.n * self.w.n) * (self.w.replaying or self.w.method.square_root)

    cdef void take_edits(self):
        """The caller may have written to x or P, which acts as an assignment does in Python."""
        cdef Work *w = self.w
        cdef mask edited = no_lanes()
        cdef int i, done = 0, first = 0 if w.replaying else w.space.size  # a root alone depends only on P
        for i in range(first, self.watched()):
            edited = edited | ~equal(w.x[i], numbered(node(NODE_load, self.used + i)))
        while another_round(w, &edited, &done, 1):
            fill(w.L, NAN, w.method.square_root)
            for i in range(w.sensor_count):
                w.sensors[i].awaited[0] = splat(0)
            begin_estimate(w)

    cdef void take_reading(self, Sensor *g):
        cdef int i
        for i in range(self.w.sensor_count):
            self.w.sensors[i].given = True
        for i in range(g.h.space.size):
            g.z[i] = self.argument("z", i)
        for i in range(g.h.size * g.h.size):
            g.given_R[i] = self.argument("R", i)
        g.gave_R[0] = self.argument("gave_R", 0)
        check_given_noise(self.w, g)
        stepwise_update(self.w, g)

    def record_call(self, int sensor):
        """A prediction if `sensor` is negative. Gives the fields of an _export.calls.Call; None if too long."""
        cdef Work *w = self.w
        cdef Sensor *g = &w.sensors[max(sensor, 0)]
        cdef mask gave_u = nonzero(self.argument("gave_u", 0))
        cdef int i
        self.take_edits()
        for i in range(w.input_count):
            w.u[i] = choose(gave_u, self.argument("u", i), w.u[i])
        outputs = {}
        if sensor < 0:
            w.interval[0] = self.argument("dt", 0)
            stepwise_predict(w, time_after(w, w.interval[0]))
        else:
            self.take_reading(g)
            outputs = {"nis": number_of(choose(has_a_component(g), g.nis[0], splat(NAN))),
                       "rejected": number_of(g.rejected[0])}
        after = self.contents()
        lanes = {slot: after[slot] for slot in range(w.param_count, w.param_count + self.live_size)}
        lanes |= {self.used + i: number_of(w.x[i]) for i in range(self.watched())}
        if not graph.straight:
            return None
        return {"nodes": nodes_so_far(), "constants": list(graph.constants), "arguments": self.arguments,
                "lanes": lanes, "outputs": outputs, "first_copy": self.used}
