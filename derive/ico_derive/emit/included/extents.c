// The volume, centre and radii that a SasView plug-in needs.

// ---- included from here on ----
// A particle about the centroid of its outer parts with their cavities, which is where a structure factor places it.
struct ico_particle {
    struct ico_setting *setting;
    double volume, centre[3], radius;  // a Gaussian counts as the ellipsoid of its volume
    double enclosed_volume;  // with any closed cavities
    double reach, width;  // how far any density lies from the centre, and from the axis of symmetry
};

#ifdef ICO_ROUNDS
static const struct ico_round {
    double volume, reach;  // its integral, and the radius beyond which nothing of it is left
    int is_gaussian;
} ico_rounds[] = {ICO_ROUNDS};
#endif

// result = matrix*vector + shift, where the shift may be NULL.
static void ico_transform_point(const double *matrix, const double *vector, const double *shift, double *result)
{
    for (int k = 0; k < 3; k++) {
        const double *row = matrix + 3*k;
        result[k] = row[0]*vector[0] + row[1]*vector[1] + row[2]*vector[2] + (shift ? shift[k] : 0.0);
    }
}

static double ico_length(const double *vector)
{
    return sqrt(vector[0]*vector[0] + vector[1]*vector[1] + vector[2]*vector[2]);
}

// Where a copy puts a point of its primitive.
static void ico_place_point(const double *row, const double *point, double *result)
{
    double placed[3];
    ico_transform_point(row + ICO_MATRIX, point, row + ICO_SHIFT, placed);
    ico_transform_point(row, placed, NULL, result);
}

static void ico_weigh(struct ico_particle *own, int primitive, const double *row)
{
    double volume = 0.0, centroid[3] = {0.0, 0.0, 0.0}, placed[3];
#if ICO_SOLID_COUNT
    if (primitive < ICO_SOLID_COUNT) {
        const struct ico_solid *solid = own->setting->solids + primitive;
        double working[3];
        volume = ico_volume(solid, working);
        ico_transform_point(solid->matrix, working, solid->centre, centroid);
    }
#endif
#ifdef ICO_ROUNDS
    if (primitive >= ICO_SOLID_COUNT) volume = ico_rounds[primitive - ICO_SOLID_COUNT].volume;
#endif
    ico_place_point(row, centroid, placed);
    own->volume += row[ICO_DETERMINANT]*volume;
    for (int k = 0; k < 3; k++) own->centre[k] += row[ICO_DETERMINANT]*volume*placed[k];
}

// Widens the particle to hold a sphere about one of a copy's points.
static void ico_widen(struct ico_particle *own, const double *row, const double *point, double radius, double reach)
{
    double at[3];
    ico_place_point(row, point, at);
    for (int k = 0; k < 3; k++) at[k] -= own->centre[k];
    const double distance = ico_length(at), height = at[0]*ico_axes[6] + at[1]*ico_axes[7] + at[2]*ico_axes[8];
    own->radius = ico_maximum(own->radius, distance + radius);
    own->reach = ico_maximum(own->reach, distance + reach);
    own->width = ico_maximum(own->width, sqrt(ico_maximum(distance*distance - height*height, 0.0)) + reach);
}

#ifdef ICO_ROUNDS
// Gershgorin's bound on a matrix's longest semi-axis. It is exact if the columns are normal to each other.
static double ico_longest_axis(const double *matrix)
{
    double largest = 0.0;
    for (int i = 0; i < 3; i++) {
        double sum = 0.0;
        for (int j = 0; j < 3; j++) sum += fabs(matrix[i]*matrix[j] + matrix[3 + i]*matrix[3 + j] + matrix[6 + i]*matrix[6 + j]);
        largest = ico_maximum(largest, sum);
    }
    return sqrt(largest);
}
#endif

// A roughness does not count, since it multiplies the transform alike in all directions.
static void ico_measure(struct ico_particle *own, int primitive, const double *row)
{
#if ICO_SOLID_COUNT
    if (primitive < ICO_SOLID_COUNT) {
        const struct ico_solid *solid = own->setting->solids + primitive;
        for (int i = 0; i < solid->patches[2*solid->patch_count]; i++) {
            double vertex[3];
            ico_transform_point(solid->matrix, solid->points + 3*i, solid->centre, vertex);
            ico_widen(own, row, vertex, 0.0, 0.0);
        }
    }
#endif
#ifdef ICO_ROUNDS
    if (primitive >= ICO_SOLID_COUNT) {
        const struct ico_round *body = ico_rounds + primitive - ICO_SOLID_COUNT;
        const double origin[] = {0.0, 0.0, 0.0}, loss[] = {row[ICO_K + 1], row[ICO_K + 3], row[ICO_K + 5]};
        const double axis = ico_longest_axis(row + ICO_MATRIX), drift = body->is_gaussian*2.0*M_PI*ico_length(loss);
        ico_widen(own, row, origin, axis*cbrt(body->volume/M_4PI_3), axis*(body->reach + drift));
    }
#endif
}

static void ico_visit(struct ico_particle *own, void (*visit)(struct ico_particle *, int, const double *), int only_outer)
{
    double *row = own->setting->row;
    for (const struct ico_batch *batch = ico_batches; batch < ico_batches + ICO_BATCH_COUNT; batch++) {
        for (int term = 0; term < batch->term_count; term++) {
            if (only_outer && !batch->terms[term].is_outer) continue;
            for (int image = 0; image < batch->terms[term].image_count; image++) {
                ico_copy_row(batch, own->setting, term, image, row);
                visit(own, batch->primitive, row);
            }
        }
    }
}

// If it returns 1, the caller frees the setting.
static int ico_place(const double *parameters, struct ico_particle *own)
{
    own->setting = ico_prepare(parameters);
    if (!own->setting) return 0;
    own->volume = own->radius = own->reach = own->width = own->centre[0] = own->centre[1] = own->centre[2] = 0.0;
    ico_visit(own, ico_weigh, 1);
    own->enclosed_volume = own->volume;
#if ICO_IS_HOLLOW
    double moments[4];
    ico_enclosed(ICO_SPREAD(own->setting->values) moments);
    own->enclosed_volume = moments[0];
    for (int k = 0; k < 3; k++) own->centre[k] = moments[k + 1];
#endif
    for (int k = 0; own->enclosed_volume > 0.0 && k < 3; k++) own->centre[k] /= own->enclosed_volume;
    ico_visit(own, ico_measure, 0);
    return 1;
}
