# What the kernels work on. Every lane pointer leads into one arena, and is set once, by loop/layout.pxi.

cdef enum:  # The pieces of a row that can be recorded: see loop/pieces.pxi.
    ROW
    PROPAGATE, UPDATE, CORRECT, REWIND, SMOOTHER_GAIN, STEP_BACK, NOISE_STEP, NOISY_READING
    LIVE_PREDICT, LIVE_UPDATE
    START_FLOW, GILL_STEP, EXPLICIT_STEP, SHORTCUT, START_EXACT, SERIES, DOUBLE, LINEARIZE_AND_GATE, ITERATE
    RATES, INNOVATION_AND_GAIN
    MOVE_BLOCK, WEIGH_BLOCK
    PIECE_KINDS

cdef enum:  # Bits that say which case a piece is run for.
    USUAL = 1  # every track takes part, and has every component of the reading
    RELINEARIZED = 2  # the point of expansion is not the estimate
    LATER_PASS = 4  # this is a later pass, which keeps the first one's noise, gate and fading factor
    GIVEN_NOISE = 8  # the reading came with its own noise
    BY_ADJOINT = 2  # in a step back, the adjoint form may be needed
    GIVEN_INPUT = 2  # the live call came with a u
    CASES = 16

cdef enum:
    MASKS = 3  # the number of masks that a Work begins with
    BLOCKS_AT_ONCE = 32  # the blocks of particles whose random numbers are drawn together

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
    lane *linear  # a matrix of n by linear_size; x times it is added to the first outputs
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
    int size  # the number of values
    int errors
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
    lane *Omega  # NULL if there is no e

cdef struct Map:  # f or h, whose value has m = size errors
    int size, order
    Space space  # that of its value; for continuous dynamics, the plain space of the errors' rates
    bint has_rotating_frame  # its value has the rates of a quaternion's errors, whose frame turns with the attitude

    # The function. `taylor` gives its value | Jacobian | the entries of the Hessians.
    int reads  # it depends on no error of the state from this one on
    Routine function
    Routine taylor
    Routine noise
    int noise_size
    lane *w  # draws of that noise, which `function` takes in place of P; or NULL if it takes none
    bint noise_varies, noise_reads_state, noise_is_diagonal
    bint noise_needs_factoring  # only factoring can tell whether the noise is a covariance
    int terms  # the number of terms of a Likelihood, which `function` gives from z in place of P; or 0
    bint called  # it is called a track at a time, by its callbacks, instead of being traced
    Callback callbacks[3]  # by order of derivative
    const int *curved  # output a owns the Hessian rows curved[a]:curved[a + 1]
    const int *curved_state  # the state that each of those rows belongs to
    Pattern hessian
    lane *DP  # those rows times the spread

    bint can_flatten  # its slope may be 0 over a whole region, as beyond the end of a table
    lane *alarms  # the alarms that it has raised in each track, as bits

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
    lane *floors  # the pivots of S at or below which a component is known already; or NULL

cdef struct Sensor:
    int index
    Map h
    Gain gain
    Gain invariant_gain  # that which updates P, where iterations have moved an attitude
    OptionalFields optional

    # Its reading.
    lane *z
    lane *normals  # in a simulation, the standard normal numbers for its noise
    bint given  # it came with its own noise: standard deviations if optional.sigma is not NULL, or else given_R
    lane *given_R
    const double *gate  # the chi-square limit for each number of components, or NULL
    const double *robust  # the same limits, beyond which a reading loses weight
    bint weight_is_given
    double latency

    # What the update made of the reading.
    lane *nu
    lane *white  # U^-1 nu
    lane *nis
    lane *rejected
    lane *weight  # NULL unless it is used or kept
    lane *unweighted  # S | nis from before the weight was applied, which are what is reported
    lane *iterations
    lane *gate_counts  # the number of readings in the record so far, and of those that were rejected
    lane *memory  # what an adaptive filter remembers of earlier readings
    lane *fading_factor
    lane *alarm_counts  # the counts of steps/alarms.pxi

    # For passes of a live filter: the call's u, whether it gave R, and whether the row still awaits the reading.
    lane *u
    lane *gave_R
    lane *awaited

cdef struct Bounds:
    Indices states
    const double *limits  # low and high for each
    Gain gain  # that of the pseudo-reading which truncates at a bound
    lane *nu
    lane *last_cut  # whether a prediction has been cut since the last reading, and when it began

cdef struct Rule:  # spec.Points
    int pairs
    Pattern nodes
    const double *coordinates
    const double *weights
    double centre_weight
    double squared_radius  # the squared length of the longest node
    bint negative  # the centre's weight is negative, and can make a covariance indefinite

cdef struct Step:  # how a Gaussian filter carries its covariance
    void (*predict)(Work *, const Affine *motion) noexcept nogil
    void (*correct)(Work *, Sensor *, const Gain *, int case) noexcept nogil  # it may change w.shift too
    int memory  # how many numbers it keeps for each sensor
    bint is_diagonal  # it allows no correlations in P or R, and is not a Kalman update
    bint is_quadratic  # its update is quadratic in the innovation, where h is curved

cdef struct Method:  # spec.Method
    const Step *step
    int iterations, passes
    double tolerance
    bint posterior  # later iterations linearize over the posterior covariance
    bint square_root, fading
    int transport  # how a covariance follows an attitude that moves: see algebra/tangents.pxi
    int slope_transport  # and how a slope does
    double threshold, memory, variance_memory
    Rule rule

cdef struct Tableau:  # spec.Tableau
    int stages
    const double *nodes
    const double *coefficients  # a row for each stage, then the solution's weights, then those of its errors

cdef struct Control:  # the control of the step's length by its error
    double rtol
    double spread_rtol  # the tolerance relative to a standard deviation
    int most_steps
    Tableau tableau
    Tableau shortcut  # it has no stages if there is none
    lane *pause  # for how many more spans the shortcut is not to be tried
    lane *h  # the length of the next step to try
    lane *elapsed
    lane *longest  # the longest step that has been accepted in this interval
    lane *sigma  # each state's standard deviation at the start of the interval
    lane *least_size  # the least that each state's size is taken to be
    lane *size  # each state's size after the last accepted step
    lane *sigma_bound  # a bound on each state's standard deviation after the last accepted step
    lane *bad_noise  # whether the noise was no covariance at some stage of the trial
    lane *errors
    lane *weights

cdef struct Exponential:  # the exact solution of linear dynamics over a span
    int terms
    bint nilpotent  # the series ends by itself, whatever the span
    lane *key  # the span | F | G Q G' for which the rest holds
    lane *h
    lane *Phi
    lane *excess  # the diagonal of Phi less 1, which keeps the digits of a slow mode
    lane *Gamma  # the integral of Phi
    lane *Qd

cdef struct StepCheck:  # the check of whether a fixed step is too long: see linearization/step_check.pxi
    double credit  # how many steps may be spent on checks
    double rows  # the number of predictions so far, over which errors add up
    double next_row
    int follow_ups  # how many rows in turn have shown a small error in the suspect tracks
    mask suspects
    lane *kept  # the result of the ordinary integration
    lane *ends
    double spare_credit  # how many steps may be spent on checks where the path bends more sharply than it has
    double last_row  # the row of the next field
    lane *change  # how far each integrated state moved in that row
    lane *sharpest  # the largest second difference of each, at any row that was checked

cdef struct Integrator:  # for continuous dynamics
    int scheme
    double longest_step
    bint noisy, slope_varies, noise_follows_time, noise_follows_state
    bint is_forced  # f or the noise may depend on t
    bint has_transition  # Phi is among what is integrated
    lane *flow  # x | Phi | Qd
    Indices slots  # the places in the flow of the entries that are integrated, then of the constant states
    int integrated  # how many of the slots are integrated
    int integrated_states  # how many of those, which come first, are of x
    lane *y  # the slots' values
    lane *span  # the time to cover
    lane *steps  # the number of Runge-Kutta-Gill steps in the span
    lane *taken  # how many of them have been taken
    lane *table  # the coefficients of Runge-Kutta-Gill, times the step
    lane *stage  # the values of the slots at which rates are wanted
    lane *rate  # the rates at that stage
    lane *k  # the rates of every stage of the step
    lane *trial
    lane *flow_rate
    lane *spread  # the covariance at the stage
    Control control
    Exponential exponential
    StepCheck check

cdef struct Sampler:  # for a simulation, and for particles; all are NULL in any other filter
    lane *normals  # standard normal numbers for the next step; each sensor's lie before them
    lane *h  # the length of the present step
    lane *left  # what is left of the interval
    bint is_controlled  # the steps at which noise enters are chosen as they go, which takes the rest
    lane *step  # the length of the next to try
    lane *noise
    lane *centre  # f | F, at the end of the step
    lane *own_noise  # the diagonal of G Q G'
    lane *mean_share  # each state's standard deviation on average over the step, as a share of that at its end
    lane *acting  # the time for which a rate acts on each state; a fast one forgets all but the end of the step
    lane *mean_residual  # the mean of what each rate has beyond its linear part
    lane *quadratic  # the size of that residual's quadratic part
    lane *higher  # and of the rest
    lane *undefined  # whether f had no finite value at some probe
    lane *noise_change  # how much each state's own noise changes over the step's spread

cdef struct Smoother:  # what passes and smoothing keep of a row, and carry back
    bint keeps_transition  # each row keeps the next three fields
    lane *state_before  # the state before the row
    lane *transition  # the A | Omega of the row's prediction
    lane *adjoint
    lane *predicted  # x | P before any bound acts
    lane *history  # an entry for each row, or NULL
    lane *entry  # the current entry
    Py_ssize_t entry_size  # its last lane says whether the track got through the row
    Gain gain
    lane *later  # on the way back, the adjoint of all later rows, then the rounding of the estimate so far
    bint adjoint_holds  # every update is linear in its innovation
    bint adjoint_needed
    bint follows_corrections  # the next two are kept, as differences of states would lose their whole turns
    lane *row_shift  # the sum of the shifts by which the row has moved its prediction
    lane *correction  # on the way back, the smoothed estimate less the filtered one
    double null_share  # for a mode, the share of a variance below which a pivot is taken for rounding
    lane *disagreement  # for a mode, the part of its smoothed covariance that comes of not knowing later modes; or NULL

cdef struct Expansion:  # points of expansion other than the estimate
    lane *start  # the x | P about which f is expanded, at the start of the row
    lane *end  # the x | P about which h is expanded, at its end
    lane *point  # the point of the update's present iteration
    bint scoring  # the misfit of `start` and `end` is summed into the next three fields
    lane *cost
    lane *defect
    lane *expected_cost

cdef struct Row:  # what belongs to a row of a whole record
    bint has_stamps
    bint wants_estimate  # modes and particles work out their moments only if those are wanted
    bint wants_innovations  # and likewise their innovations
    bint expects_readings  # it is a forecast that keeps S
    lane *stamp  # the row's time; or if there are no stamps, the interval before it
    lane *accumulator  # the log-likelihood accumulator of all rows so far
    lane *prior  # x | P after the prediction, or NULL if that is not wanted
    lane *likelihood_so_far  # under passes of a live filter, that of the row's readings so far
    lane *params  # and the parameters with which the row began

cdef struct Scratch:  # nothing here outlasts the piece that writes it
    Gemm gemm  # for large products, or NULL
    Factor factor
    lane *registers
    lane *saved
    lane *saved_cycle
    lane *offset
    lane *change
    lane *rounding
    lane *point
    lane *J  # see algebra/tangents.pxi
    lane *transported
    lane *square  # room for a matrix of n by n
    lane *wide  # room for two matrices of n by the larger of n and m
    lane *array  # room for a matrix of n + m by n + m
    lane *sigma_points
    lane *projection
    lane *called
    PyObject *call_array
    double *call_buffer
    double *call_work

cdef struct Pieces:  # arrays indexed by the keys of loop/pieces.pxi
    const size_t *code  # the address of each recording, or else UNTRIED or UNRECORDED
    long long *uses  # how often each untried piece has run since the last poll
    int first  # this Work's first key among its owner's
    bint possible  # this Work can be recorded; if not, there is nothing to look up or count
    bint eager  # ask for a recording at its first use
    bint counted  # the piece that is running has been counted, so its parts are not

cdef struct Polling:  # when to let Python handle signals and show progress
    double budget  # the operations that are left before the next look at the clock
    double unit_cost, next_poll
    bint stopped
    Py_ssize_t rows_done  # summed over all the tracks, since the last poll

cdef struct IndexMap:  # between a mode's own numbering of its values, or errors, and the mixture's
    const int *joint  # the mixture's number for each of the mode's
    const int *own  # the mode's number for each of the mixture's, or -1 if it lacks that one

cdef struct Mode:
    Work *w
    IndexMap values
    IndexMap errors
    int first_param
    lane *record  # its state, among the fields of the mixture
    int record_size
    lane *backup

cdef struct BackwardReading:  # what later readings say of a mode's state, put as a reading z of H x
    lane *start
    lane *H
    lane *z
    lane *noise
    lane *spread  # the covariance of z that comes of not knowing later modes
    lane *nu
    Gain gain

cdef struct Mixture:  # interacting multiple models; their count is r in the comments
    int count
    Mode *modes  # the modes, then the mixture itself, which has every state
    Map transition  # the function that gives the transition matrix; its size is 0 if the matrix is constant
    lane *log_transition
    int groups  # states that only some modes have are grouped by which modes those are
    const int *group_modes  # for each group, r flags that say which modes have it
    const int *group_of  # the group of each error, or -1 if every mode has it
    lane *log_mu  # the logarithms of the modes' probabilities
    lane *probabilities
    lane *mixing  # at j r + i, the probability of having been in mode i, given mode j now
    lane *lost  # the probability that modes have lost by failing, with a least amount for each failure
    lane *failures  # how often each mode has failed
    bint going_back  # the modes hold smoothed estimates
    lane *cause  # the status of a mode that has just failed

    # Scratch.
    lane *next_log_mu
    lane *scores  # the same, but by Huber's density where a robust sensor has given the reading less weight
    lane *terms
    lane *shares
    lane *parts
    lane *mixed
    lane *offsets
    lane *pairs
    lane *pair_log_mu
    BackwardReading backward

cdef struct Cloud:  # the particles of one track
    Py_ssize_t count, blocks
    double threshold  # the effective sample size under which they are resampled
    Indices noise_free  # the values of the state that no noise reaches
    lane *drawn  # whether there are particles yet
    lane *stream  # the seed's two halves, and the number of events so far
    lane *total  # the sum of the weights; 0 until they have been found
    lane *log_total  # the log of the sum of exp(log weight)
    lane *ess
    lane *particles
    lane *spare  # the particles as they are about to be moved
    lane *root  # that of the covariance which is being drawn from
    int *parents
    lane *block  # the current block of particles
    lane *failed  # above 0 in the lanes where particles have failed in this move; at a reading, their weight
    lane *lost  # the share of the weight that has lately been lost to such failures
    lane *prior_variance  # these three have an entry for each error: see beliefs/depletion.pxi
    lane *fresh_variance
    lane *decay
    lane *samples
    lane *least_misfit  # the least r' R^-1 r of any particle, for the present reading
    lane *log_determinant  # log det(2 pi R), if that is the same for all

cdef struct Belief:  # what a filter knows of the state: one Gaussian, a mixture of modes, or a cloud of particles
    bint is_x_and_P  # x and P are all of it, and so can be assigned
    bint has_recorded_rows  # a whole row can be one recorded piece

    # Its part of a Layout.
    void (*describe)(Layout) except *
    void (*lay_out_record)(Layout) except *  # what a live filter keeps between calls
    void (*lay_out_work)(Layout) except *
    void (*lay_out_entry)(Layout) except *  # what comes last in the arena: see Layout.entry

    # Between one track's numbers in an array and the field that is BY_BELIEF, if it has one.
    void (*load)(Work *, lane *field, const char *numbers, Py_ssize_t stride) noexcept nogil
    void (*save)(Work *, const lane *field, double *numbers) noexcept nogil

    # Filtering.
    void (*start)(Work *) noexcept nogil  # make a new track's record agree with its x and P
    void (*begin)(Work *) noexcept nogil  # called once its fields have been loaded
    void (*predict)(Work *, int case) noexcept nogil
    void (*update)(Work *, Sensor *, int case) noexcept nogil
    void (*expect)(Work *, Sensor *, int case) noexcept nogil  # set z and S to the moments of a new reading
    void (*summarize)(Work *) noexcept nogil  # set x and P to its moments
    void (*end)(Work *) noexcept nogil  # called before its fields are stored

    # Smoothing, with the current entry of the history.
    void (*keep)(Work *) noexcept nogil  # store the estimate from before the row
    void (*keep_gain)(Work *) noexcept nogil  # store how the row follows from it
    void (*recall)(Work *) noexcept nogil  # start going back from the stored estimate
    void (*step_back)(Work *) noexcept nogil

cdef struct Work:  # one block of LANES tracks
    mask alive  # real tracks that have neither failed nor ended
    mask active  # the tracks that the present operation applies to
    mask iterating  # the tracks whose iterations have not converged

    int n  # the number of the state's errors
    Space space
    Bounds bounds
    int param_count, input_count, sensor_count
    const double *tables
    Map f
    Affine motion  # f linearized over a whole interval; its Omega includes the process noise
    Sensor *sensors
    bint replaying  # a live filter makes passes, in which the prediction and each sensor see their own u

    # These lie in one run: see GROUPS in fields.py. The model's functions read params | t | dt | u from `env`.
    lane *env
    lane *t
    lane *dt
    lane *u
    lane *x
    lane *P
    lane *L
    lane *t_rest  # what rounding has left out of t
    lane *guarded  # how often the guard of the Gaussian projection has acted
    lane *accumulator  # the row's -2 log-likelihood: see steps/likelihood.pxi
    int state_size  # the number of lanes from t to the end of the state
    int cycle_size  # the number of lanes from t to the end of all that a cycle writes
    lane *interval  # the time that the present prediction covers
    lane *shift  # what the present update adds to x
    lane *status

    const Belief *belief
    int tracks_in_block  # LANES; or 1, if the lanes hold one track's particles
    Py_ssize_t track  # the number of the block's first track
    lane *number_shift  # what a track's own number exceeds that by, if it draws random numbers; or NULL
    Mixture mixture
    Cloud cloud
    Work *parent  # the mixture, if this is one of its modes
    bint ignores_dt  # its dynamics, or its matrix of transitions, do the same over any interval
    bint calls  # some function of the model is called, a track at a time

    Method method
    Integrator integrator
    Sampler sampler
    Smoother smoother
    Expansion expansion
    Row row
    OptionalFields optional
    Scratch *scratch
    Pieces pieces
    Polling polling
    int alarms  # the alarms raised in any track since this was last cleared
    int alarmed_sensor  # the sensor, or the mode, that raised the last of them
    PyObject *owner
