# What a live filter is made of, be it one filter or a bank. Each block of tracks has a record: see Layout.live_size.
#
# A track's place is where it lies among the records. That is its index, but for the gaps that bank.pxi leaves for a
# while. The spare lanes of the last block follow the last place.

cdef enum:
    PREDICT = -1
    SUMMARIZE = -2  # only work out x and P from the modes or the particles
    ABSENT = -1  # the row of a track that takes no part in a call
    BLOCKS_AHEAD = 8  # how far ahead the processor is told which part of a record will be read

cdef struct Choice:  # the tracks that a call names
    Py_ssize_t count, block_count
    Py_ssize_t *places
    Py_ssize_t *blocks  # those that hold any of them
    Py_ssize_t *row_of  # for every place; all are ABSENT between calls

cdef struct Call:
    int sensor  # the index of a sensor, or one of the above
    double dt
    Py_ssize_t rows
    const double *z  # these three have so many rows, or are NULL
    const double *u
    const double *R
    Py_ssize_t *row_of  # the row for each place; or NULL if every place has its own
    const Choice *choice  # if it is not NULL, no other blocks take part
    const double *params
    const double *track_params  # a row for each place, with NaN where `params` hold; or NULL
    const double *until  # the time to predict to in place of dt, or that of the reading; or NULL
    bint each  # `until` has a time for each row
    bint sparse_u  # NaN in u leaves that component as it was
    bint for_a_reading  # this prediction is made only to reach the time of a reading
    bint keeps_going  # a track that fails stays as it was, and the others go on

cdef struct Event:  # a call in the journal, with a row for every place, and the times at which it started and ended
    Call call
    double start, end
    lane *before  # the records as the call found them
    size_t bytes  # the size of the allocation that begins there
    Event *earlier
    Event *later

cdef struct Journal:  # see journal.pxi
    double latency  # the longest latency of any sensor
    double tick  # the unit to which the caller's times are rounded
    Py_ssize_t longest_reading
    Event *oldest
    Event *newest
    Event *spare
    lane *backup
    lane *late_outputs  # the records just after the last reading, which hold the outputs of its update
    bint has_late_outputs  # the last reading came late, so its outputs are in those
    Py_ssize_t *row_of  # room for that of a reading from which some tracks are left out
    double *u  # room for the inputs of some tracks, with NaN for the others

cdef struct Notes:  # what has happened to one track. A note is stamped with its call, so that none has to be cleared.
    long long call  # that to which `status`, `raised` and `source` belong
    long long failed_step  # the last step in which it failed
    long long update  # the last update in which it was an exception: see Live.updated_all
    int status, raised, source  # its alarms, and their sensor or mode
    int told  # the alarms that the user has been told of

cdef struct Clock:  # a bank's time, which goes on while it is empty, and when its tracks fail
    double t, rest  # as a track's t and t_rest
    bint is_shared  # else the tracks were given times of their own, and the rest means nothing

cdef struct Params:
    const double *of_model
    double *own  # NaN where the model's hold
    bint has_own
    double *merged
    double *by_track  # as Call.track_params
    int first, end  # no column outside these has ever had a value for a track

cdef struct Room:  # for a call's arguments, with a row for each place, and to check a covariance in
    double *vectors
    double *u
    double *matrices
    double *times
    double *work

cdef struct Handle:  # what C code holds
    nlkf_filter filter
    long long generation

cdef struct Live:
    Work *w
    bint is_bank
    Py_ssize_t tracks, blocks  # the places in use, and their blocks
    Py_ssize_t capacity  # the places that there is memory for
    int width  # the number of tracks in a block
    Py_ssize_t size  # the number of lanes in a block's record
    lane *records
    lane *drafts  # where new records wait; for one block of modes or particles, the records themselves
    bint resident  # the workspace holds the only block, unless it has served another filter since
    Params params
    Room room
    Choice choice
    Journal journal
    double longest_interval
    bint dynamics_need_u, retired
    int busy
    long long generation  # it goes up as tracks are added or removed, which makes all earlier handles stale
    double predictions

    # What calls have left.
    Notes *notes
    long long calls, steps  # how many there have been; a call with a time of its own may take several steps
    long long last_call, last_update
    bint updated_all  # the last update was for all tracks, so the exceptions are those that it left out
    int last_sensor
    bint has_failures, has_new_alarms  # in the last call
    int told  # the alarms of the whole bank that the user has been told of

    # For tracks that come and go.
    Clock clock
    double *shared_u  # the last input that was given for all tracks, with NaN where they had different ones
    double next_number  # the number of the next track to be added, for its random numbers
    lane *fresh  # the record with which a track starts, but for its estimate, time and input
    bint has_fresh
    Py_ssize_t *gaps  # the places of removed tracks, in order
    Py_ssize_t gap_count
