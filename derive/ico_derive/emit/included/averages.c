// The means over directions that a SasView plug-in needs.

// ---- included from here on ----
// Of Q times the radius. The work grows as its square, so beyond it the result is NaN.
#define ICO_FURTHEST 3000.0

// A particle about the centroid of its outer parts, which is where a structure factor places it.
struct ico_particle {
    struct ico_setting setting;
    double volume, radius, width;  // the width is the largest distance from the axis of symmetry
};

// The volume and the centroid of the parts that lie within no other.
static double ico_outer_volume(const struct ico_part *parts, double *centroid)
{
    double total = 0.0;
    centroid[0] = centroid[1] = centroid[2] = 0.0;
    for (int number = 0; number < ICO_PART_COUNT; number++) {
        const struct ico_solid *solid = &parts[number].solid;
        double working[3], placed[3];
        const double volume = ico_is_outer[number]*parts[number].determinant*ico_volume(solid, working);
        ico_transform_point(solid->matrix, working, solid->centre, placed);
        for (int k = 0; k < 3; k++) centroid[k] += volume*placed[k];
        total += volume;
    }
    for (int k = 0; total > 0.0 && k < 3; k++) centroid[k] /= total;
    return total;
}

static int ico_place(const double *parameters, struct ico_particle *own)
{
    if (!ico_prepare(parameters, &own->setting)) return 0;
    double centroid[3], furthest = 0.0, widest = 0.0;
    own->volume = ico_outer_volume(own->setting.parts, centroid);
    for (struct ico_part *part = own->setting.parts; part < own->setting.parts + ICO_PART_COUNT; part++) {
        struct ico_solid *solid = &part->solid;
        for (int k = 0; k < 3; k++) part->centre[k] = solid->centre[k] - centroid[k];
        solid->centre = part->centre;
        for (int i = 0; i < solid->patches[2*solid->patch_count]; i++) {
            double at[3];
            ico_transform_point(solid->matrix, solid->points + 3*i, solid->centre, at);
            const double distance = at[0]*at[0] + at[1]*at[1] + at[2]*at[2];
            const double height = at[0]*ico_axes[6] + at[1]*ico_axes[7] + at[2]*ico_axes[8];
            furthest = ico_maximum(furthest, distance);
            widest = ico_maximum(widest, distance - height*height);
        }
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

static void ico_add_up(struct ico_batch *batch, const struct ico_part *parts)
{
    double re[ICO_BLOCK], im[ICO_BLOCK];
    double *const columns[] = {re, im};
    ico_over_parts(ico_fill, parts, batch->count, batch->q, 3, columns, ICO_WIDTH, 1);
    for (int i = 0; i < batch->count; i++) {
        batch->mean += batch->weights[i]*re[i];
        batch->mean_square += batch->weights[i]*(re[i]*re[i] + (ICO_WIDTH == 1 ? 0.0 : im[i]*im[i]));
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
            if (batch.count == ICO_BLOCK) ico_add_up(&batch, own->setting.parts);
            const double turned = x*step_x - y*step_y;
            y = x*step_y + y*step_x, x = turned;
        }
    }
    ico_add_up(&batch, own->setting.parts);
    *mean = batch.mean, *mean_square = batch.mean_square;
}

static double ico_square_at(double qa, double qb, double qc, const struct ico_particle *own)
{
    const double q[] = {qa/(2.0*M_PI), qb/(2.0*M_PI), qc/(2.0*M_PI)};
    double re, im = 0.0;
    double *const columns[] = {&re, &im};
    ico_over_parts(ico_fill, own->setting.parts, 1, q, 3, columns, ICO_WIDTH, 1);
    return re*re + im*im;
}
