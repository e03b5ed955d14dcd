# A live call as one recorded piece, which goes straight from the records to the drafts, block after block.
# Copying each record into the workspace and out again would cost a small model more than its mathematics.

ctypedef Py_ssize_t (*RecordedCall)(lane *arena, mask *masks, lane *entry, const double *tables, const Port *loads,
                                    const lane *records, lane *drafts, Py_ssize_t first, Py_ssize_t end) noexcept nogil


cdef inline Py_ssize_t blocks_for_recording(const Live *live, const Call *call) noexcept nogil:
    """How many of the first blocks such a piece can serve: those that are full, if the call is a plain one for all."""
    cdef const Work *w = live.w
    if not (w.pieces.possible and w.belief.is_x_and_P) or w.replaying or w.calls:
        return 0
    if call.row_of != NULL or call.until != NULL or call.u != NULL and call.sparse_u:
        return 0
    return live.tracks // LANES if call.sensor >= 0 or call.dt > 0 else 0


cdef int key_of_call(const Live *live, const Call *call) noexcept nogil:
    if call.sensor < 0:
        return key_of(LIVE_PREDICT, NULL, case_of(call) | USUAL)
    cdef const Sensor *g = &live.w.sensors[call.sensor]
    return key_of(LIVE_UPDATE, g, case_of(call) | USUAL * all_finite(call.z, call.rows * g.h.space.size))


cdef inline Port *add_port(Port *port, const double *numbers, int size) noexcept nogil:
    """One that takes a block for a row. Returns the next port, or this one again if there are no numbers."""
    cdef int k
    if numbers == NULL:
        return port
    port.row_stride, port.item_stride = LANES * size * sizeof(double), sizeof(double)
    for k in range(LANES):
        port.track[k] = <char *>(numbers + k * size)
    return port + 1


cdef Py_ssize_t run_recorded_blocks(Live *live, const Call *call, size_t code, Py_ssize_t first,
                                    Py_ssize_t end) noexcept nogil:
    """Go on until a guard fails, or there is something else to do. Returns the first block that has not been done."""
    cdef Work *w = live.w
    cdef const Map *h = &w.sensors[max(call.sensor, 0)].h
    cdef Port ports[3]
    add_port(add_port(add_port(ports, call.u, w.input_count), call.z, h.space.size), call.R, h.size * h.size)
    end = min(end, first + 1 + <Py_ssize_t>(POLL_BUDGET / w.polling.unit_cost))
    if call.track_params != NULL:
        take_track_params(live, call, first)
        end = first + 1
    w.interval[0], live.resident = splat(call.dt), False
    end = (<RecordedCall>code)(w.env, &w.alive, NULL, w.tables, ports, live.records, live.drafts, first, end)
    may_continue(w, (end - first) * w.polling.unit_cost)
    return end
