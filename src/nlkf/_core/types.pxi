# What the kernels work on. Every lane pointer leads into one arena, and is set once, by loop/layout.pxi.

cdef enum:  # nlkf.Status
    OK = 0
    PREDICTION_NOT_FINITE = 1
    UPDATE_NOT_FINITE = 2
    SINGULAR_INNOVATION = 3
    INDEFINITE_COVARIANCE = 4
    INVALID_NOISE = 5
    FUNCTION_FAILED = 6
    NEGATIVE_VARIANCE = 7
    TOO_MANY_STEPS = 8
    INVALID_TRANSITION = 9
    NO_LIKELY_PARTICLE = 10
    OUT_OF_DRAWS = 100  # seen only by _simulate.py, which supplies more

cdef enum:  # _run.alarms.Alarm, as bits
    LONG_STEP = 1
    LOST_DIGITS = 2
    UNCONVERGED = 4
    NO_SLOPE = 8
    LOCKED_OUT = 16
    RUNAWAY = 32
    BARREN = 64
    COLLAPSE = 128

cdef enum:  # spec.Scheme: how time passes
    DISCRETE = 0
    GILL = 1
    EXPLICIT = 2
    STIFF = 3
    EXACT = 4

cdef enum:  # spec.Order: how to linearize
    VALUE_ONLY = 0
    FIRST_ORDER = 1
    SECOND_ORDER = 2
    SIGMA_POINTS = 3
    CLOSED_FORM = 4

cdef enum:  # spec.Step: what follows the gain
    KALMAN = 0
    EXACT_PROJECTION = 1
    GAUSSIAN_PROJECTION = 2
    HAMASAKI = 3

cdef enum:  # the pieces of a row that can be recorded: see loop/pieces.pxi
    ROW
    PROPAGATE, UPDATE, CORRECT, REWIND, LINK, STEP_BACK
    START_FLOW, GILL_STEP, EXPLICIT_STEP, START_EXACT, SERIES, DOUBLE, JUDGE, ITERATE
    RATES, WEIGH
    MOVE_BLOCK, WEIGH_BLOCK
    PIECE_KINDS

cdef enum:  # the case that a piece is run for, as bits
    USUAL = 1  # every track takes part, and has every component of the reading
    DISPLACED = 2  # the point of expansion is not the estimate
    AGAIN = 4  # a later pass, which keeps the first one's noise, gate and fading
    GIVEN = 8  # the reading came with its own noise
    BY_ADJOINT = 2  # going back: the adjoint form may be needed
    CASES = 16

cdef enum:
    MASKS = 3  # with which a Work begins
    BLOCKS_AT_ONCE = 32  # of particles, whose random numbers are drawn together

ctypedef void (*Native)(const lane *x, const lane *P, const lane *env, const double *tables, lane *out) noexcept nogil
ctypedef int (*Recorded)(lane *arena, mask *masks, lane *entry, const double *tables) noexcept nogil
ctypedef int (*RecordedBlocks)(lane *arena, mask *masks, lane *blocks, const double *tables, int stride, int first,
                               int end) noexcept nogil
ctypedef int (*Foreign)(const double *x, const double *u, const double *params, double t, double dt,
                        double *out, void *user) noexcept nogil
ctypedef void (*Gemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                      double *, double *, int *) noexcept nogil

cdef struct Routine:  # a traced expression, as machine code or else as a tape
    Native native
    const int *tape
    const double *constants
    int length
    lane *linear  # n by `linear_size`: the first outputs have x times this still to be added
    int linear_size
    lane *out  # holds the constant outputs from the start, so only the routine may write to it

cdef struct Callback:  # a function that is called a track at a time
    Foreign foreign
    void *user
    PyObject *python

cdef struct Pattern:  # compressed rows: row i has columns[start[i]:start[i + 1]]; start is NULL if it is dense
    const int *start
    const int *columns

cdef struct Indices:
    int count
    const int *at

cdef struct Space:  # spec.Space
    int size  # its number of values
    Indices angles
    Indices quaternions  # the first value of each, in order

cdef struct Factor:  # S = U diag(d) U', U unit lower triangular; inverse is 1/d, or 0 where d is
    lane *U
    lane *d
    lane *inverse

cdef struct Affine:  # value + A (x - point) + e, with e ~ N(0, Omega)
    lane *value
    lane *A
    Pattern pattern
    lane *Omega  # NULL for none

cdef struct Map:  # f or h, whose value has m = size errors
    int size
    int order
    Space space  # that of continuous dynamics is plain: it holds the rates of the state's errors
    bint turns_frame  # those of a quaternion, which are measured in a frame that turns with it

    # The function. Its jet is value | Jacobian | the Hessians' entries.
    int reads  # it depends on no error of the state from this one on
    Routine plain
    Routine jet
    Routine noise
    int noise_size
    lane *w  # draws of that noise, if the plain routine takes them in place of P; else NULL
    bint noise_varies
    bint noise_reads_state
    bint noise_is_diagonal
    bint noise_needs_factoring  # to tell whether it is a covariance
    int terms  # of a Likelihood, which `plain` gives from z in place of P; else 0
    bint called
    Callback callbacks[3]  # by order of derivative
    const int *curved  # output a owns the Hessian rows curved[a]:curved[a + 1]
    const int *curved_state  # the state that each of those rows belongs to
    Pattern hessian
    lane *DP  # those rows times the spread

    bint can_flatten  # its slope may be 0 over a whole region, as beyond the end of a table
    lane *alarms  # that it has raised in each track

    Affine linear  # what linearize() makes of it
    bint moments_only  # nothing needs A: take it as 0, with all of the spread in Omega

cdef struct Gain:  # conditioning the state on m = size values of A x, with noise R
    int size
    lane *A
    Pattern pattern
    lane *R
    lane *AP
    lane *S
    Factor factor
    lane *Kt  # the gain, transposed
    lane *next_L

cdef struct Sensor:
    int index
    Map h
    Gain gain

    # Its reading.
    lane *z
    bint given  # with its own noise: standard deviations if `sigma` is not NULL, or else given_R
    lane *sigma
    lane *given_R
    const double *gate  # chi-square limit by number of components, or NULL
    const double *robust  # the same, for the weight
    bint weight_is_given
    double latency

    # What became of it.
    lane *nu
    lane *white  # U^-1 nu
    lane *nis
    lane *rejected
    lane *weight  # NULL unless it is used or kept
    lane *unweighted  # S | nis, as they are reported
    lane *iterations
    lane *gate_counts  # over a record: readings, and those rejected
    lane *memory
    lane *inflation
    lane *strain  # the counts of steps/alarms.pxi

    # For live passes: the call's u, whether it gave R, and whether the row awaits it.
    lane *u
    lane *gave_R
    lane *awaited

cdef struct Bounds:
    Indices states
    const double *limits  # low and high for each
    Gain gain  # of a cut
    lane *nu

cdef struct Rule:  # spec.Points
    int pairs
    Pattern nodes
    const double *coordinates
    const double *weights
    double centre_weight
    double reach  # the squared length of the longest node
    bint negative

cdef struct Method:  # spec.Method
    int step
    int iterations
    int passes
    double tolerance
    bint posterior
    bint square_root
    bint fading
    double threshold
    double memory
    double variance_memory
    Rule rule

cdef struct Tableau:  # spec.Tableau
    int stages
    const double *nodes
    const double *coefficients  # a row for each stage, then the solution's weights, then those of its errors

cdef struct Control:  # of the step, by its error
    double rtol
    int most_steps
    Tableau tableau
    lane *h  # the next to try
    lane *elapsed
    lane *sigma  # each state's standard deviation at the start,
    lane *least  # the least that its size is taken to be,
    lane *size  # that size after the last step,
    lane *reach  # and a bound on its standard deviation there
    lane *errors
    lane *weights

cdef struct Exponential:  # of frozen linear dynamics, over `span`
    int terms
    bint nilpotent  # the series ends by itself, whatever the span
    lane *key  # span | F | G Q G', for which the rest holds
    lane *h
    lane *Phi
    lane *excess  # its diagonal less 1, which keeps the digits of a slow mode
    lane *Gamma  # its integral
    lane *Qd

cdef struct Audit:  # of a fixed step
    double credit  # in steps
    double rows  # predictions so far, over which errors add up
    double next_row
    int follow_ups  # rows in turn that have shown a small error in the suspects
    mask suspects
    lane *kept
    lane *ends

cdef struct Integrator:  # for continuous dynamics
    int scheme
    double longest_step
    bint noisy
    bint slope_varies
    bint noise_follows_time
    lane *flow  # x | Phi | Qd
    Indices slots  # its entries that are integrated, and after them the states that stay as they are
    int moving  # how many are integrated
    lane *y  # the slots' values
    lane *span  # the time to cover
    lane *steps  # Gill's,
    lane *taken
    lane *table  # and its coefficients times the step
    lane *stage  # where the rates are wanted,
    lane *rate  # and what they are
    lane *k  # those of each stage
    lane *trial
    lane *flow_rate
    lane *spread
    Control control
    Exponential exponential
    Audit audit

cdef struct Smoother:  # what passes and smoothing keep of a row, and carry back
    bint linked  # rows keep the next three
    lane *anchor  # the state before the row
    lane *transition  # A | R
    lane *adjoint
    lane *predicted  # x | P before any bound acts
    lane *history  # an entry for each row, or NULL
    lane *entry  # the one in hand
    Py_ssize_t entry_size  # its last lane says whether the track got through the row
    Gain gain
    lane *later  # going back: the adjoint of all later rows, and the rounding of the estimate so far
    bint adjoint_holds  # every update is linear in its innovation
    bint adjoint_needed

cdef struct Expansion:  # points of expansion other than the estimate
    lane *xi  # x | P for the start of the row,
    lane *eta  # and for its end
    lane *point  # an update's own
    bint scoring  # sum the misfit of xi and eta into these:
    lane *cost
    lane *defect
    lane *expected_cost

cdef struct Row:  # of a whole record
    bint has_stamps
    bint wants_estimate  # these two are worked out only if they are wanted, where that is a task of its own
    bint wants_figures
    lane *stamp  # its time, or if there are no stamps, the interval before it
    lane *total  # the tally of the rows so far
    lane *prior  # x | P after the prediction; this and the next two are NULL unless wanted
    lane *std
    lane *log_likelihood

cdef struct Scratch:  # nothing here outlasts the piece that writes it
    Gemm gemm  # for large products, or NULL
    Factor factor
    lane *registers
    lane *held
    lane *settled
    lane *offset
    lane *change
    lane *point
    lane *turns
    lane *turned
    lane *square
    lane *wide
    lane *array
    lane *sigma_points
    lane *projection
    lane *called
    PyObject *call_array
    double *call_buffer
    double *call_work

cdef struct Pieces:  # by the key of loop/pieces.pxi
    const size_t *code  # the address of each recording, or else UNTRIED or UNRECORDED
    long long *uses  # of those that are untried, since the last poll
    int first  # this Work's first key among its owner's
    bint possible  # else there is nothing to look up or count
    bint eager  # ask for a recording at its first use
    bint counted  # the piece that is running has been

cdef struct Watch:  # for interruption
    double budget
    double unit_cost
    double next_poll
    bint stopped
    Py_ssize_t rows_done  # by all the tracks, since the last poll

cdef struct Places:  # of a mode's values, or its errors, among those of all modes
    const int *joint  # by its own number
    const int *own  # by the joint number, and -1 for what it lacks

cdef struct Mode:
    Work *w
    Places values
    Places errors
    int first_param
    lane *record  # its state, among the fields of the mixture
    int record_size
    lane *backup

cdef struct Ratio:  # of a smoothed estimate to the one that it was smoothed from
    lane *start
    lane *H
    lane *z
    lane *noise
    lane *nu
    Gain gain

cdef struct Mixture:  # of count = r modes
    int count
    Mode *modes  # and after them the mixture itself, which has every state
    Map transition  # of size 0 if it is constant
    lane *log_transition
    int groups  # of the states that only some modes have, by which modes those are
    const int *owners  # r flags for each
    const int *group_of  # by error, or -1
    lane *logs  # of the probabilities
    lane *probabilities
    lane *origins  # at j r + i, the chance of having been in mode i if now in j
    lane *cause  # the status of a mode that has just failed

    # Scratch.
    lane *next_logs
    lane *scores  # the same, but where a robust sensor has discounted the reading
    lane *terms
    lane *shares
    lane *parts
    lane *mixed
    lane *offsets
    lane *pairs
    lane *pair_logs
    Ratio ratio

cdef struct Cloud:  # of particles
    Py_ssize_t count
    Py_ssize_t blocks
    double threshold  # the effective sample size under which they are resampled
    Indices barren  # the values that no noise reaches
    lane *drawn
    lane *stream  # the seed's two halves, and the number of events so far
    lane *track
    lane *total  # of the weights; 0 until they have been found
    lane *log_total  # of the exponentials of the log weights
    lane *ess
    lane *particles
    lane *spare
    lane *root
    int *parents
    lane *block  # the one in hand
    lane *lost  # whether any particle has failed in this move
    lane *least  # misfit to this reading
    lane *spread  # log det(2 pi R), if that is the same for all

cdef struct Belief:  # what stands in for the kernels of one Gaussian
    void (*begin)(Work *) noexcept nogil  # once its fields have been loaded,
    void (*predict)(Work *) noexcept nogil
    void (*update)(Work *, Sensor *) noexcept nogil
    void (*summarize)(Work *) noexcept nogil  # as x and P
    void (*end)(Work *) noexcept nogil  # and before they are stored
    void (*keep)(Work *) noexcept nogil  # these four as in steps/smoothing.pxi
    void (*link)(Work *) noexcept nogil
    void (*recall)(Work *, mask) noexcept nogil
    void (*step_back)(Work *) noexcept nogil

cdef struct Work:  # one block of LANES tracks
    mask alive  # real tracks that have neither failed nor ended
    mask active  # those that the operation in hand applies to
    mask moving  # those whose iterations have not converged

    int n  # the state's errors
    Space space
    Bounds bounds
    int param_count
    int input_count
    int sensor_count
    const double *tables
    Map f
    Affine motion  # over a whole interval; its Omega includes the process noise
    Sensor *sensors
    bint replaying  # live passes: the prediction and each sensor see the u that they were given

    # params | t | dt | u | x | P | L | memories | t_rest | guarded | tally:
    # the model's environment runs into the state.
    lane *env
    lane *t
    lane *dt
    lane *u
    lane *x
    lane *P
    lane *L
    lane *t_rest  # what rounding has left out of t
    lane *guarded  # how often the guard of the Gaussian projection has acted
    lane *tally  # the row's -2 log-likelihood, as tally[0] + log(tally[1])
    int state_size  # from t on
    int cycle_size  # from t to the end of what a cycle writes
    lane *interval  # the present row's
    lane *shift  # what the update in hand adds to x
    lane *status

    const Belief *belief  # NULL for one Gaussian
    Mixture mixture
    Cloud cloud
    Work *parent  # of a mode
    bint calls  # some function of the model is called, a track at a time

    Method method
    Integrator integrator
    Smoother smoother
    Expansion about
    Row row
    Scratch *scratch
    Pieces pieces
    Watch watch
    int alarms  # raised in any track since this was last cleared,
    int alarmed_sensor  # and by whom
    PyObject *owner
