# The calls from Python that a tracker or a simulation adds to plain stepping. They decline as those do.


cdef class Stepper(PlainStepper):
    cdef Memory handle  # the latest Handle for C; each capsule keeps its own alive

    cdef inline bint can_change_tracks(self) noexcept:
        return self.live.has_fresh and not self.live.retired

    cdef inline bint read_starts(self, x, P, Py_ssize_t rows, bint checked) noexcept:
        """If they have been `checked`, each has so many rows, and P is flattened."""
        cdef Live *live = &self.live
        if checked:
            return (read_rows(live.room.vectors, x, rows, live.w.space.size) == 2
                    and read_rows(live.room.matrices, P, rows, live.w.n * live.w.n) == 2)
        return self.read_states(x, rows) and self.read_covariances(P, rows, self.live.w.n)

    def add(self, x, P, params, bint checked=False):
        """Returns the new number of tracks. `params` is None, or has rows as in "track_params"."""
        cdef Live *live = &self.live
        cdef Py_ssize_t count = count_rows(x)
        self.lock()
        try:
            if not (live.is_bank and self.can_change_tracks()):
                return NLKF_BAD_ARGUMENT
            self.make_room(count)
            if not self.read_starts(x, P, count, checked):
                return NLKF_BAD_ARGUMENT
            if params is not None:
                self.make_room_for_track_params()
            self.take_turn()
            add_tracks(live, count, live.room.vectors, live.room.matrices)
            self.end_turn()
            self.write_track_params(params, live.tracks - count)
            return living(live)
        finally:
            self.release()

    def remove(self, tracks):
        """Returns the new number of tracks."""
        cdef Live *live = &self.live
        self.lock()
        try:
            if not (live.is_bank and self.can_change_tracks() and read_choice(live, tracks)):
                return NLKF_BAD_ARGUMENT
            remove_chosen(live)
            return living(live)
        finally:
            self.release()

    def reset(self, tracks, x, P, bint checked=False):
        cdef Live *live = &self.live
        self.lock()
        try:
            if not (self.can_change_tracks() and read_choice(live, tracks)
                    and self.read_starts(x, P, live.choice.count, checked)):
                return NLKF_BAD_ARGUMENT
            self.take_turn()
            start_chosen(live, live.room.vectors, live.room.matrices, False)
            self.end_turn()
            return NLKF_OK
        finally:
            self.release()

    cdef bint read_question(self, Call *call, sensor, u, R, bint checked) except -1:
        cdef int index = self.find_sensor(sensor)
        call[0] = call_of(&self.live, index, 0, NULL, NULL, NULL)
        return (index >= 0 and not self.live.retired and not self.live.w.sensors[index].h.terms
                and self.read_sensor_arguments(call, u, R, checked) and is_valid(&self.live, call))

    def expect(self, sensor, u, R, bint checked=False):
        """The mean, the covariance and each track's status; or None if the call is declined."""
        cdef Call call
        cdef const Map *h
        cdef double *means
        cdef double *covariances
        cdef signed char *statuses
        self.lock_whole()
        try:
            if not self.read_question(&call, sensor, u, R, checked):
                return None
            h = &self.live.w.sensors[call.sensor].h
            found = self.new_array((h.space.size,)), self.new_array((h.size, h.size)), np.zeros(call.rows, np.int8)
            means, covariances, statuses = data_of(found[0]), data_of(found[1]), <signed char *>data_of(found[2])
            self.take_turn()
            with nogil:
                find_expected(&self.live, &call, means, covariances, statuses)
            self.end_turn()
            return found
        finally:
            self.release()

    def distance(self, z, sensor, u, R, bint checked=False):
        """The NIS of each row of z in each track, and each track's status; or None if the call is declined."""
        cdef Call call
        cdef const Space *space
        cdef Numbers given
        cdef Py_ssize_t count = count_rows(z)
        cdef double *out
        cdef signed char *statuses
        self.lock_whole()
        try:
            if not self.read_question(&call, sensor, u, R, checked):
                return None
            space = &self.live.w.sensors[call.sensor].h.space
            readings = empty(count * space.size)
            if not (read_numbers(&given, z, data_of(readings), count * space.size) and given.ndim == 2
                    and given.shape[1] == space.size and are_readings(space, given.at, count)):
                return None
            found = self.new_array((count,)), np.zeros(call.rows, np.int8)
            out, statuses = data_of(found[0]), <signed char *>data_of(found[1])
            self.take_turn()
            with nogil:
                find_distances(&self.live, &call, given.at, count, out, statuses)
            self.end_turn()
            return found
        finally:
            self.release()

    def capsule(self, bint for_numba):
        """Capsules for C hold one and the same struct until it is stale. Numba must not share their `keep_going`."""
        self.lock_whole()
        cdef Memory memory = None if for_numba else self.handle
        try:
            if self.workspace is self.shared:  # C code holds no GIL to take turns by
                self.take_own_workspace()
            if memory is None or (<Handle *>memory.at).generation != self.live.generation:
                memory = Memory(sizeof(Handle))
                describe_to_c(<Handle *>memory.at, &self.live)
            if not for_numba:
                self.handle = memory
            return make_capsule(<nlkf_filter *>memory.at, (self, memory))
        finally:
            self.release()
