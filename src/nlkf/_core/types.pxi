# What the kernels work on. Every lane pointer leads into one arena, which workspace.pxi lays out.

cdef enum:  # nlkf.Status
    OK = 0
    PREDICTION_NOT_FINITE = 1
    UPDATE_NOT_FINITE = 2
    SINGULAR_INNOVATION = 3
    INDEFINITE_COVARIANCE = 4
    INVALID_NOISE = 5
    FUNCTION_FAILED = 6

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

cdef enum:  # sizes up to these are compiled as constants
    FIXED_STATES = 6
    FIXED_OUTPUTS = 3

cdef enum:  # where a reading's noise comes from
    OWN_NOISE = 0
    GIVEN_SIGMA = 1
    GIVEN_MATRIX = 2

ctypedef void (*Native)(const lane *x, const lane *P, const lane *Q, const lane *env,
                        lane *out) noexcept nogil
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

cdef struct Pattern:  # compressed rows: row i has columns[start[i]:start[i + 1]]
    const int *start
    const int *columns

cdef struct Indices:
    int count
    const int *at

cdef struct Factor:  # S = U diag(d) U', U unit lower triangular; inverse is 1/d, or 0 where d is
    lane *U
    lane *d
    lane *inverse

cdef struct Map:  # f or h, with m = size outputs
    int size
    int order
    Indices angles

    # The function. Its jet is value | Jacobian | either J P and J P J', or the Hessians' entries.
    int reads  # it depends on no state from this one on
    Routine plain
    Routine jet
    Routine noise
    bint has_products
    bint noise_varies
    bint noise_is_diagonal
    bint called
    Callback callbacks[3]  # by order of derivative
    Pattern jacobian  # start is NULL where it is dense
    const int *curved  # output a owns the Hessian rows curved[a]:curved[a + 1]
    const int *curved_state  # the state that each of those rows belongs to
    Pattern hessian
    lane *DP  # those rows times the spread

    # Its linearization, g(x) ~ value + A (x - point) + e with e ~ N(0, Omega).
    lane *value
    lane *A
    Pattern pattern
    lane *Omega  # NULL for none
    bint moments_only  # nothing needs A: take it as 0, with all of the spread in Omega
    lane *AP
    lane *APA
    lane *R  # the noise of the step, Omega included
    lane *own_value  # storage for the above, where no routine's output serves
    lane *own_A
    lane *own_Omega
    lane *own_AP
    lane *own_APA
    lane *own_R

    # Conditioning on it.
    lane *nu
    lane *S
    lane *Kt  # the gain, transposed
    lane *white  # U^-1 nu
    Factor factor

    # A sensor's reading, and what became of it.
    lane *z
    lane *sigma
    lane *given_R
    int given
    lane *reading_noise
    const double *gate  # chi-square limit by number of components, or NULL
    lane *gate_counts  # over a record: readings, and those rejected
    lane *memory
    lane *inflation
    lane *nis
    lane *rejected
    lane *iterations
    lane *u  # for live passes: the call's u, whether it gave R, and whether the row awaits it
    lane *gave_R
    lane *awaited

cdef struct Rule:  # spec.Points
    int pairs
    Pattern nodes
    const double *coordinates
    const double *weights
    double centre_weight
    bint negative

cdef struct Work:  # one block of LANES tracks
    mask alive  # real tracks that have neither failed nor ended
    mask active  # those that the operation in hand applies to
    int n
    int sensor_count
    Map f
    Map *sensors

    # The method.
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
    Gemm gemm

    # Continuous dynamics. The integrated vector holds the entries `slots` of x | Phi | Qd.
    double longest_step  # 0 for discrete dynamics
    Routine rates
    Indices slots
    int moving  # how many of them, the first, have a rate
    bint noisy
    bint noise_follows_time
    lane *y
    lane *flow
    lane *flow_spread

    # params | t | dt | u | x | P | L | memories | tally: the model's environment runs into the state.
    lane *env
    lane *t
    lane *dt
    lane *u
    lane *x
    lane *P
    lane *L
    int param_count
    int input_count
    int state_size  # from t on
    int cycle_size  # from t to the end of what a cycle writes
    lane *t_rest  # what rounding has left out of t
    lane *interval  # the present row's
    lane *status

    lane *tally  # the row's -2 log-likelihood, as tally[0] + log(tally[1])
    lane *guarded  # how often the guard of the Gaussian projection has acted

    # The state before the present row, and just after its prediction.
    lane *anchor
    lane *prior
    bint keeps_prior
    bint replaying  # live passes: the prediction and each sensor see the u that they were given

    # Passes and smoothing.
    bint linked  # rows keep the next two
    lane *transition  # the row's A | R
    lane *adjoint
    lane *history
    Map backward
    lane *later  # going back: the adjoint of all later rows, and the rounding of the estimate so far
    bint adjoint_holds  # every update is linear in its innovation
    bint adjoint_needed

    # Points of expansion and their spreads, x | P, for the start and the end of the row.
    lane *xi
    lane *eta
    bint scoring  # sum the misfit of xi and eta into cost and defect
    lane *cost
    lane *defect
    lane *expected_cost

    # Scratch, each named for the one kernel family that uses it.
    lane *registers
    lane *held
    lane *settled
    lane *point
    lane *offset
    lane *shift
    lane *square
    lane *wide
    lane *array
    lane *next_L
    lane *sigma_work
    lane *projection_work
    Factor spare
    double *call_buffer
    double *call_work
    PyObject *owner

    # Interruption.
    double budget
    double unit_cost
    double next_poll
    bint stopped
    Py_ssize_t rows_done  # by all the tracks, since the last poll
