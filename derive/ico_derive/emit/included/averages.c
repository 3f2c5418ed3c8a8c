// The means over directions that a SasView plug-in needs.

// ---- included from here on ----
// Of Q times the radius. The work grows as its square, so beyond it the result is NaN.
#define ICO_FURTHEST 3000.0

// A solid about its centroid, which is where a structure factor places it.
struct ico_particle {
    struct ico_setting setting;
    double centre[3], volume, radius, width;  // the width is the largest distance from the axis of symmetry
};

static int ico_place(const double *parameters, struct ico_particle *own)
{
    if (!ico_prepare(parameters, &own->setting)) return 0;
    struct ico_solid *solid = &own->setting.solid;
    const double *matrix = solid->matrix;
    double centroid[3], furthest = 0.0, widest = 0.0;
    own->volume = ico_volume(solid, centroid);
    for (int k = 0; k < 3; k++) {
        const double offset = matrix[3*k]*centroid[0] + matrix[3*k + 1]*centroid[1] + matrix[3*k + 2]*centroid[2];
        own->centre[k] = ICO_COPIES == 2 ? 0.0 : -offset;
    }
    solid->centre = own->centre;
    for (const double *at = solid->points; at < solid->points + 3*ICO_POINT_COUNT; at += 3) {
        double distance = 0.0, height = 0.0;
        for (int k = 0; k < 3; k++) {
            const double along = own->centre[k] + matrix[3*k]*at[0] + matrix[3*k + 1]*at[1] + matrix[3*k + 2]*at[2];
            distance += along*along;
            height += along*ico_axes[6 + k];
        }
        furthest = ico_maximum(furthest, distance);
        widest = ico_maximum(widest, distance - height*height);
    }
    own->radius = sqrt(furthest);
    own->width = sqrt(widest);
    return 1;
}

// The order beyond which a wave of this phase across the solid has only harmonics that change I by under 1e-8.
static int ico_band_limit(double phase) { return (int)(phase + 5.0*pow(phase, 1.0/3.0)) + 6; }

// The positive half of Gauss's rule with 2*count nodes, by Newton's method from Tricomi's estimate.
static void ico_gauss(int count, double *nodes, double *weights)
{
    const int n = 2*count;
    double last[count], before[count];
    for (int i = 0; i < count; i++) nodes[i] = (1.0 - (n - 1.0)/(8.0*n*n*n))*cos(M_PI*(i + 0.75)/(n + 0.5));
    for (int pass = 0; pass < 3; pass++) {
        for (int i = 0; i < count; i++) before[i] = 0.0, last[i] = 1.0;
        for (int k = 1; k <= n; k++) {
            const double share = (k - 1.0)/k;
            for (int i = 0; i < count; i++) {
                const double raised = nodes[i]*last[i], next = raised + share*(raised - before[i]);
                before[i] = last[i], last[i] = next;
            }
        }
        for (int i = 0; i < count; i++) {
            const double gap = (1.0 - nodes[i])*(1.0 + nodes[i]), slope = n*(before[i] - nodes[i]*last[i])/gap;
            weights[i] = 2.0/(gap*slope*slope);
            nodes[i] -= last[i]/slope;
        }
    }
}

struct ico_batch {
    int count;
    double q[3*ICO_BLOCK], weights[ICO_BLOCK], mean, mean_square;
};

static void ico_add_up(struct ico_batch *batch, const struct ico_solid *solid)
{
    double re[ICO_BLOCK], im[ICO_BLOCK];
    double *const columns[] = {re, im};
    ico_fill(batch->count, batch->q, columns, 1, solid);
    for (int i = 0; i < batch->count; i++) {
        batch->mean += batch->weights[i]*re[i];
        batch->mean_square += batch->weights[i]*(re[i]*re[i] + (ICO_COPIES == 2 ? 0.0 : im[i]*im[i]));
    }
    batch->count = 0;
}

// Of F and of its square at Q, in radians per unit of the shape. F(-Q) is the conjugate, so one hemisphere will do;
// and of each ring, the part that the turns about the axis and the mirror repeat.
static void ico_average(double big_q, const struct ico_particle *own, double *mean, double *mean_square)
{
    if (!(fabs(big_q)*own->radius <= ICO_FURTHEST)) {
        *mean = *mean_square = NAN;
        return;
    }
    const int ring_count = ico_band_limit(2.0*fabs(big_q)*own->radius)/4 + 1;
    const double cycles = big_q/(2.0*M_PI);
    double heights[ring_count], weights[ring_count];
    struct ico_batch batch;
    batch.count = 0, batch.mean = batch.mean_square = 0.0;
    ico_gauss(ring_count, heights, weights);
    for (int ring = 0; ring < ring_count; ring++) {
        const double across = sqrt((1.0 - heights[ring])*(1.0 + heights[ring]));
        const int count = ico_band_limit(2.0*fabs(big_q)*across*own->width)/ICO_REPEATS + 1;
        const double step = 2.0*M_PI/ICO_REPEATS/count, step_x = cos(step), step_y = sin(step);
        double x = across*cos(step/2.0), y = across*sin(step/2.0);
        for (int i = 0; i < count; i++) {
            for (int k = 0; k < 3; k++) {
                batch.q[3*batch.count + k] = cycles*(x*ico_axes[k] + y*ico_axes[3 + k] + heights[ring]*ico_axes[6 + k]);
            }
            batch.weights[batch.count++] = weights[ring]/count;
            if (batch.count == ICO_BLOCK) ico_add_up(&batch, &own->setting.solid);
            const double turned = x*step_x - y*step_y;
            y = x*step_y + y*step_x, x = turned;
        }
    }
    ico_add_up(&batch, &own->setting.solid);
    *mean = batch.mean, *mean_square = batch.mean_square;
}

static double ico_square_at(double qa, double qb, double qc, const struct ico_particle *own)
{
    const double q[] = {qa/(2.0*M_PI), qb/(2.0*M_PI), qc/(2.0*M_PI)};
    double re, im = 0.0;
    double *const columns[] = {&re, &im};
    ico_fill(1, q, columns, 1, &own->setting.solid);
    return re*re + im*im;
}
