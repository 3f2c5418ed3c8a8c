// The means over directions that a SasView plug-in needs.

// ---- included from here on ----
// Of Q times the radius. The work grows as its square, so beyond it the result is NaN.
#define ICO_FURTHEST 3000.0
#define ICO_MOST_RINGS 1600  // more than any Q within that limit needs

// The order beyond which a wave of this phase across the solid has only harmonics that change I by under 1e-8.
static int ico_band_limit(double phase) { return (int)(phase + 5.0*pow(phase, 1.0/3.0)) + 6 + 2*ICO_DEGREE; }

struct ico_rings {
    double heights[ICO_MOST_RINGS], weights[ICO_MOST_RINGS];
    double last[ICO_MOST_RINGS], before[ICO_MOST_RINGS];  // two Legendre polynomials at the heights
};

// The positive half of Gauss's rule with 2*count nodes, by Newton's method from Tricomi's estimate.
static void ico_gauss(int count, struct ico_rings *rings)
{
    const int n = 2*count;
    double *nodes = rings->heights, *weights = rings->weights, *last = rings->last, *before = rings->before;
    for (int i = 0; i < count; i++) nodes[i] = (1.0 - (n - 1.0)/(8.0*n*n*n))*cos(M_PI*(i + 0.75)/(n + 0.5));
    for (int pass = 0; pass < 3; pass++) {
        for (int i = 0; i < count; i++) before[i] = 0.0, last[i] = 1.0;
        for (int k = 1; k <= n; k++) {
            const double ratio = (k - 1.0)/k;
            for (int i = 0; i < count; i++) {
                const double raised = nodes[i]*last[i], next = raised + ratio*(raised - before[i]);
                before[i] = last[i], last[i] = next;
            }
        }
        for (int i = 0; i < count; i++) {
            const double gap = (1.0 - nodes[i])*(1.0 + nodes[i]), derivative = n*(before[i] - nodes[i]*last[i])/gap;
            weights[i] = 2.0/(gap*derivative*derivative);
            nodes[i] -= last[i]/derivative;
        }
    }
}

struct ico_directions {
    int count;
    double q[3*ICO_BLOCK], weights[ICO_BLOCK], mean, mean_square;
};

// The mean of F is taken about the particle's centre.
static void ico_add_up(struct ico_directions *some, const struct ico_particle *own)
{
    double *values = own->setting->results;
    for (int side = 0; side < ICO_SIDES; side++) {
        ico_total(ICO_VALUE, own->setting, some->count, some->q, 3, values, ICO_WIDTH);
        for (int i = 0; i < some->count; i++) {
            double *q = some->q + 3*i, wave[2] = {1.0, 0.0};
            const double re = values[ICO_WIDTH*i], im = ICO_WIDTH == 1 ? 0.0 : values[ICO_WIDTH*i + 1];
            if (ICO_WIDTH == 2) ico_point_wave(q[0], q[1], q[2], own->centre[0], own->centre[1], own->centre[2], wave);
            some->mean += some->weights[i]/ICO_SIDES*(re*wave[0] + im*wave[1]);
            some->mean_square += some->weights[i]/ICO_SIDES*(re*re + im*im);
            for (int k = 0; k < 3; k++) q[k] = -q[k];
        }
    }
    some->count = 0;
}

// Of F and of its square at Q, in radians per unit of the shape. For a real density one hemisphere will do;
// and of each ring, the part that the rotations about the axis and the mirror repeat.
static void ico_average(double big_q, const struct ico_particle *own, double *mean, double *mean_square)
{
    *mean = *mean_square = NAN;
    if (!(fabs(big_q)*own->reach <= ICO_FURTHEST)) return;
    struct {
        struct ico_rings rings;
        struct ico_directions batch;
    } *space = malloc(sizeof *space);
    if (!space) return;
    const int ring_count = ICO_IS_ISOTROPIC ? 1 : ico_band_limit(2.0*fabs(big_q)*own->reach)/4 + 1;
    const double cycles = big_q/(2.0*M_PI);
    const double *heights = space->rings.heights, *weights = space->rings.weights;
    struct ico_directions *batch = &space->batch;
    batch->count = 0, batch->mean = batch->mean_square = 0.0;
    ico_gauss(ring_count, &space->rings);
    for (int ring = 0; ring < ring_count; ring++) {
        const double across = sqrt((1.0 - heights[ring])*(1.0 + heights[ring]));
        const int count = ICO_IS_ISOTROPIC ? 1 : ico_band_limit(2.0*fabs(big_q)*across*own->width)/ICO_REPEATS + 1;
        const double step = 2.0*M_PI/ICO_REPEATS/count, step_x = cos(step), step_y = sin(step);
        double x = across*cos(step/2.0), y = across*sin(step/2.0);
        for (int i = 0; i < count; i++) {
            for (int k = 0; k < 3; k++) {
                batch->q[3*batch->count + k] = cycles*(x*ico_axes[k] + y*ico_axes[3 + k] + heights[ring]*ico_axes[6 + k]);
            }
            batch->weights[batch->count++] = weights[ring]/count;
            if (batch->count == ICO_BLOCK) ico_add_up(batch, own);
            const double rotated = x*step_x - y*step_y;
            y = x*step_y + y*step_x, x = rotated;
        }
    }
    ico_add_up(batch, own);
    *mean = batch->mean, *mean_square = batch->mean_square;
    free(space);
}

static double ico_square_at(double qa, double qb, double qc, struct ico_setting *setting)
{
    const double q[] = {qa/(2.0*M_PI), qb/(2.0*M_PI), qc/(2.0*M_PI)};
    double value[2] = {0.0, 0.0};
    ico_total(ICO_VALUE, setting, 1, q, 3, value, ICO_WIDTH);
    return value[0]*value[0] + value[1]*value[1];
}
