# Running a traced expression. _codegen/tape.py describes the tape.


cdef void interpret(const Routine *routine, lane *r, const lane *x, const lane *P, const lane *env,
                    const double *tables, lane *out) noexcept nogil:
    cdef const lane *inputs[3]
    cdef const int *op = routine.tape
    cdef const int *end = op + INSTRUCTION * routine.length
    inputs[0], inputs[1], inputs[2] = x, P, env
    while op < end:
        if op[0] >= 0:
            r[op[1]] = operate(op[0], r[op[2]], r[op[3]], r[op[4]])
        elif op[0] == LOAD:
            r[op[1]] = inputs[op[2]][op[3]]
        elif op[0] == STORE:
            out[op[1]] = r[op[2]]
        elif op[0] == CONSTANT:
            r[op[1]] = splat(routine.constants[op[2]])
        elif op[0] == SEARCH:
            r[op[1]] = search(tables, env, op[2], op[3], r[op[4]])
        else:
            r[op[1]] = fetch(tables, env, op[2], op[3], r[op[4]])
        op += INSTRUCTION


cdef void run(Work *w, const Routine *routine, const lane *x, const lane *P, lane *out) noexcept nogil:
    if routine.native != NULL:
        routine.native(x, P, w.env, w.tables, out)
    else:
        interpret(routine, w.scratch.registers, x, P, w.env, w.tables, out)
    if routine.linear_size:
        product(w.scratch, out, out, ADD, rows_of(x, w.space.size), rows_of(routine.linear, routine.linear_size), 1,
                w.space.size, routine.linear_size)
