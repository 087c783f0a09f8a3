/* A heated and cooled tank as an FMU, for the tests and the speed figures. Compile it with
   -DFMI=2 or -DFMI=3. It refuses calls that the standard does not allow in its present mode. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* The value references, in the order of tank_fmu.py. */
enum { HEAT, COOL, LOAD, T, X, DX = X + 3, EULER = DX + 3, LIMIT, TRIP, PERIOD, FAST, TIME, COUNT };
enum { NEW, STARTING, EVENT, CONTINUOUS, STEPPING };
enum { OK, ERROR = 3 };

#if FMI == 2
#define NAME(two, three) fmi2##two
#define ALSO(...)
typedef int flag;
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
#else
#define NAME(two, three) fmi3##three
#define ALSO(...) , __VA_ARGS__
typedef bool flag;
typedef void (*Logger)(void *, int, const char *, const char *);
#endif
#define BOTH(name) NAME(name, name)
#define NEED(condition) if (!(condition)) return refuse(m, "broken: " #condition)

typedef struct {
    double v[COUNT], held, next, step;
    int mode, exchange, tripped;
    Logger log;
} Tank;

static int alive;

static int refuse(Tank *m, const char *why) {
#if FMI == 2
    m->log(NULL, "tank", ERROR, "", "%s", why);
#else
    m->log(NULL, ERROR, "", why);
#endif
    return ERROR;
}

static double temperature(const Tank *m) { return 40 + m->v[X] + m->v[X + 1] + m->v[X + 2]; }

/* The heater trips at TRIP, and comes back one degree lower. */
static double margin(const Tank *m) { return temperature(m) - m->v[TRIP] + m->tripped; }

static void balance(const Tank *m, double *target, double *lag) {
    target[0] = m->tripped ? 0 : 0.2 * (m->v[PERIOD] ? m->held : m->v[HEAT]);
    target[1] = -3 * m->v[COOL];
    target[2] = 0.5 * (m->v[LOAD] - 5);
    lag[0] = 480, lag[1] = 300, lag[2] = 540 / m->v[FAST];
}

static Tank *create(int exchange, Logger log) {
#ifdef ALONE
    if (alive) return NULL;
#endif
    Tank *m = calloc(1, sizeof *m);
    m->exchange = exchange, m->log = log, m->v[FAST] = 1, m->v[LOAD] = 5;
    m->v[LIMIT] = m->v[TRIP] = 1e9;
    alive++;
    return m;
}

#if FMI == 2
void *fmi2Instantiate(char *name, int kind, char *guid, char *resources, Logger *callbacks) {
    return create(kind == 0, callbacks[0]);
}
int fmi2SetupExperiment(Tank *m) { return OK; }
#else
void *fmi3InstantiateModelExchange(char *name, char *token, char *resources, flag visible,
                                   flag logging, void *environment, Logger log) {
    return create(1, log);
}
void *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, flag visible,
                                  flag logging, flag events, flag early, void *wanted, size_t n,
                                  void *environment, Logger log) {
    return create(0, log);
}
#endif

void BOTH(FreeInstance)(Tank *m) { alive--, free(m); }
int BOTH(Terminate)(Tank *m) { return OK; }
int BOTH(EnterInitializationMode)(Tank *m) { NEED(m->mode == NEW); m->mode = STARTING; return OK; }
int BOTH(EnterEventMode)(Tank *m) { NEED(m->mode == CONTINUOUS); m->mode = EVENT; return OK; }

int BOTH(ExitInitializationMode)(Tank *m) {
    NEED(m->mode == STARTING);
    m->mode = m->exchange ? EVENT : STEPPING;
    return OK;
}

int BOTH(EnterContinuousTimeMode)(Tank *m) {
    NEED(m->mode == EVENT);
    m->mode = CONTINUOUS;
    return OK;
}

int NAME(SetReal, SetFloat64)(Tank *m, unsigned *at, size_t n, double *values ALSO(size_t count)) {
    for (size_t i = 0; i < n; i++) {
        NEED(at[i] <= LOAD || m->mode == NEW);
#ifdef DISCRETE
        NEED(m->mode != CONTINUOUS);
#endif
        m->v[at[i]] = values[i];
    }
    return OK;
}

int NAME(GetReal, GetFloat64)(Tank *m, unsigned *at, size_t n, double *values ALSO(size_t count)) {
    m->v[T] = temperature(m);
    for (size_t i = 0; i < n; i++) values[i] = m->v[at[i]];
    return OK;
}

int BOTH(DoStep)(Tank *m, double time, double h, flag last
                 ALSO(flag *event, flag *end, flag *early, double *reached)) {
    double target[3], lag[3];
    NEED(m->mode == STEPPING && fabs(time - m->v[TIME]) < 1e-6 * h);
#ifdef RIGID
    NEED(!m->step || h == m->step);
#endif
    balance(m, target, lag);
    for (int i = 0; i < 3; i++)
        m->v[X + i] += (target[i] - m->v[X + i]) * (m->v[EULER] ? h / lag[i] : -expm1(-h / lag[i]));
    m->v[TIME] = time + h, m->step = h;
#if FMI == 3
    *event = *end = *early = false, *reached = time + h;
#endif
    return temperature(m) > m->v[LIMIT] ? refuse(m, "The tank boils.") : OK;
}

int BOTH(SetTime)(Tank *m, double time) { m->v[TIME] = time; return OK; }

int BOTH(SetContinuousStates)(Tank *m, double *x, size_t n) {
    NEED(m->mode == CONTINUOUS && n == 3);
    memcpy(m->v + X, x, 3 * sizeof *x);
    return OK;
}

int BOTH(GetContinuousStates)(Tank *m, double *x, size_t n) {
    memcpy(x, m->v + X, 3 * sizeof *x);
    return OK;
}

int BOTH(GetNominalsOfContinuousStates)(Tank *m, double *x, size_t n) {
    x[0] = x[1] = x[2] = 1;
    return OK;
}

int NAME(GetDerivatives, GetContinuousStateDerivatives)(Tank *m, double *rates, size_t n) {
    double target[3], lag[3];
    balance(m, target, lag);
    for (int i = 0; i < 3; i++) rates[i] = (target[i] - m->v[X + i]) / lag[i];
    return temperature(m) > m->v[LIMIT] ? refuse(m, "The tank boils.") : OK;
}

int BOTH(GetEventIndicators)(Tank *m, double *z, size_t n) { z[0] = margin(m); return OK; }

int BOTH(CompletedIntegratorStep)(Tank *m, flag last, flag *event, flag *end) {
    NEED(m->mode == CONTINUOUS);
    *event = *end = 0;
    return OK;
}

/* With a PERIOD, the heater's command is sampled and held. */
static int update(Tank *m, flag *again, flag *end, flag *scaled, flag *moved, flag *timed,
                  double *next) {
    NEED(m->mode == EVENT);
    m->tripped = margin(m) > 0;
    if (m->v[PERIOD] && m->v[TIME] >= m->next) m->held = m->v[HEAT], m->next += m->v[PERIOD];
    *again = *end = *scaled = *moved = 0, *timed = m->v[PERIOD] > 0, *next = m->next;
    return OK;
}

#if FMI == 2
int fmi2NewDiscreteStates(Tank *m, flag *info) {
    return update(m, info, info + 1, info + 2, info + 3, info + 4, (double *)(info + 6));
}
#else
int fmi3UpdateDiscreteStates(Tank *m, flag *again, flag *end, flag *scaled, flag *moved,
                             flag *timed, double *next) {
    return update(m, again, end, scaled, moved, timed, next);
}
#endif
