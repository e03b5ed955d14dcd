# What a thread holds while it runs a Job: a Workspace, the ports, and the choice of tracks for each block.


cdef class Runner:
    cdef Workspace workspace
    cdef Loop loop
    cdef Draws draws
    cdef list port_lists
    cdef Memory history
    cdef object job
    cdef Py_ssize_t first_track
    cdef Py_ssize_t capacity  # the rows that the job's arrays have
    cdef const long long[::1] order, lengths, first_rows  # as in spec.Job, where the job has them
    cdef const double[:, ::1] table  # the first random numbers of the tracks from `table_start` up to `table_end`
    cdef Py_ssize_t table_start, table_end

    def __init__(self, Workspace workspace, job, bint eager, on_progress):
        """on_progress is told now and then how many rows have been done, forwards or back."""
        cdef Work *w = workspace.w
        cdef Loop *loop = &self.loop
        cdef PortList ports
        self.workspace, self.job, self.first_track, self.port_lists = workspace, job, job.first_track, []
        self.capacity, workspace.on_progress, w.pieces.eager = job.rows, on_progress, eager
        start, final, key = job.start, job.final, workspace.belief_key
        by_belief = [{}, {}]
        if key is not None:
            start, final = dict(start), dict(final)
            by_belief = [{key: arrays.pop(key)} if key in arrays else {} for arrays in (start, final)]
        for group, arrays in enumerate((start, job.row_in, job.row_out, final, job.outcomes,
                                        job.smoothed, job.smoothed_start, *by_belief)):
            if arrays:
                ports = PortList(workspace, arrays, job if group in (ROW_IN, ROW_OUT, SMOOTHED) else None)
                self.port_lists.append(ports)
                loop.ports[group] = ports.ports
        loop.rows, loop.burn, loop.live_size = job.rows, job.burn, workspace.live_size
        loop.lag = -1 if job.lag is None else min(job.lag, job.rows)
        loop.length, loop.failed_at = workspace.find("length"), workspace.find("failed_at")
        loop.log_likelihood = workspace.find("log_likelihood")
        loop.is_ragged, loop.starts_at_readings = job.lengths is not None, job.first_rows is not None
        if loop.is_ragged:
            self.order, self.lengths = job.order, job.lengths.each
        if loop.starts_at_readings:
            self.first_rows = job.first_rows
        if job.supply is not None:
            loop.draws, self.draws.supply = &self.draws, <PyObject *>job.supply
            self.draws.from_counter = job.supply.seed is not None
            self.draws.stream.seed = job.supply.seed or 0
        if job.smoothed:
            self.history = Memory((loop.rows + 1) * workspace.history_size)
            w.smoother.history = <lane *>self.history.at

    cdef void choose_block(self, Py_ssize_t first, int count) noexcept nogil:
        cdef Block *block = &self.loop.block
        cdef Py_ssize_t track
        cdef int which
        block.count, block.shortest, block.longest = count, self.loop.rows, 0
        for which in range(LANES):
            track = first + min(which, count - 1)
            block.track[which] = track = self.order[track] if self.loop.is_ragged else track
            block.first_row[which] = self.first_rows[track] if self.loop.starts_at_readings else 0
            block.length[which] = self.lengths[track] if self.loop.is_ragged else self.loop.rows
            block.length[which] -= block.first_row[which]
            block.shortest = min(block.shortest, block.length[which])
            block.longest = max(block.longest, block.length[which])

    cdef int hand_draws(self, Py_ssize_t first, int count) except -1 nogil:
        """Give the tracks from `first` on their first random numbers. Returns how many of them have been served."""
        cdef Draws *draws = &self.draws
        cdef int which
        draws.first = first
        if draws.from_counter:
            return count
        if first >= self.table_end:
            with gil:
                self.table = self.job.supply.table(first)
                self.table_start, self.table_end = first, first + self.table.shape[0]
        draws.count = min(count, self.table_end - first)
        for which in range(draws.count):
            draws.next[which] = &self.table[first - self.table_start + which, 0]
            draws.end[which], draws.handed[which] = draws.next[which] + self.table.shape[1], self.table.shape[1]
        return draws.count

    def run_again(self, Py_ssize_t tracks, Py_ssize_t rows):
        """Run the first so many rows of an even job, whose arrays may hold other numbers by now."""
        if not 0 <= rows <= self.capacity:
            raise ValueError("the job has too few rows")
        self.loop.rows = rows
        self.workspace.begin_run()
        self.run(0, tracks)

    def run(self, Py_ssize_t first, Py_ssize_t last):
        """Run the tracks from `first` up to `last` in the job's order, a block at a time."""
        cdef Work *w = self.workspace.w
        cdef int count
        with nogil:
            while first < last and not w.polling.stopped:
                count = min(w.tracks_in_block, last - first)
                if self.loop.draws != NULL:
                    count = self.hand_draws(first, count)
                self.choose_block(first, count)
                w.track = self.first_track + self.loop.block.track[0]
                run_block(w, &self.loop)
                first += count
        if not w.polling.stopped:
            self.workspace.poll()
        self.workspace.raise_if_stopped()
