// Fills a solid's tables from its parameters. framing.py does the same for Python.

// ---- included from here on ----
// What ico_placements gives for each part: its density, and then a determinant, a matrix and a shift.
enum { ICO_DENSITY = 0, ICO_DETERMINANT = 1, ICO_MATRIX = 2, ICO_SHIFT = 11, ICO_PLACEMENT = 14 };

// Each array has one number more than it needs, since C allows none to be empty.
struct ico_setting {
    struct ico_part parts[ICO_PART_COUNT];
    double values[ICO_PARAMETER_COUNT + 1], placements[ICO_PLACEMENT*ICO_PART_COUNT];
    double rows[3*ICO_ROW_COUNT + 1], points[3*ICO_POINT_COUNT + 1];
};

// Gram and Schmidt's method on the three coordinates, so that arms = points * matrix^T with round points.
static void ico_make_round(int count, double *points, double *matrix)
{
    for (int axis = 0; axis < 3; axis++) {
        double square = 0.0;
        for (int i = 0; i < count; i++) square += points[3*i + axis]*points[3*i + axis];
        for (int row = 0; row < axis; row++) matrix[3*row + axis] = 0.0;
        matrix[4*axis] = sqrt(square);
        for (int i = 0; i < count; i++) points[3*i + axis] /= matrix[4*axis];
        for (int later = axis + 1; later < 3; later++) {
            double share = 0.0;
            for (int i = 0; i < count; i++) share += points[3*i + axis]*points[3*i + later];
            for (int i = 0; i < count; i++) points[3*i + later] -= share*points[3*i + axis];
            matrix[3*later + axis] = share;
        }
    }
    double furthest = 0.0;
    for (const double *at = points; at < points + 3*count; at += 3) {
        furthest = ico_maximum(furthest, at[0]*at[0] + at[1]*at[1] + at[2]*at[2]);
    }
    const double reach = sqrt(furthest);
    for (int i = 0; i < 3*count; i++) points[i] /= reach;
    for (int i = 0; i < 9; i++) matrix[i] *= reach;
}

// Fills the tables of a solid whose vertices follow the parameters. `own` holds its matrix and centre.
static void ico_frame(const struct ico_outline *outline, struct ico_setting *setting, struct ico_part *own)
{
    const int *counts = outline->tables->patches + 2*outline->tables->patch_count;
    const int point_count = counts[0], triangle_count = counts[1];
    const double *rows = setting->rows + 3*outline->first_row, *anchor = rows + 3*outline->vertex_count;
    double *points = setting->points + 3*outline->first_point;
    for (int axis = 0; axis < 3; axis++) {
        double total = 0.0;
        for (int i = 0; !ICO_IS_REAL && i < outline->vertex_count; i++) total += rows[3*i + axis];
        const double mean = total/outline->vertex_count;
        for (int i = 0; i < point_count; i++) points[3*i + axis] = rows[3*outline->indices[i] + axis] - mean;
        own->centre[axis] = mean + anchor[axis];
    }
    ico_make_round(point_count, points, own->matrix);
    own->solid.points = points;
    own->solid.matrix = own->matrix;
    own->solid.centre = own->centre;
    own->solid.weight = ICO_COPIES*own->matrix[0]*own->matrix[4]*own->matrix[8];
    double centroid[3];
    own->solid.risk_scale = ico_volume(&own->solid, centroid)/sqrt((double)triangle_count);
}

static void ico_put_in_place(const struct ico_solid *solid, const double *placement, struct ico_part *part)
{
    const double *matrix = placement + ICO_MATRIX;
    for (int k = 0; k < 9; k++) {
        const double *row = matrix + k/3*3, *column = solid->matrix + k%3;
        part->matrix[k] = row[0]*column[0] + row[1]*column[3] + row[2]*column[6];
    }
    ico_transform_point(matrix, solid->centre, placement + ICO_SHIFT, part->centre);
    part->solid = *solid;
    part->solid.matrix = part->matrix;
    part->solid.centre = part->centre;
    part->density = placement[ICO_DENSITY];
    part->determinant = placement[ICO_DETERMINANT];
}

#if ICO_PARAMETER_COUNT
static int ico_take_values(const double *parameters, double *values)
{
    double bounds[2*ICO_PARAMETER_COUNT];
    for (int k = 0; k < ICO_PARAMETER_COUNT; k++) values[k] = parameters ? parameters[k] : ico_ranges[3*k];
    ico_bounds(ICO_SPREAD(values) bounds);
    for (int k = 0; k < ICO_PARAMETER_COUNT; k++) {
        const double low = bounds[2*k] - ICO_BOUND_SLACK*(fabs(bounds[2*k]) + fabs(ico_ranges[3*k + 1]));
        const double high = bounds[2*k + 1] + ICO_BOUND_SLACK*(fabs(bounds[2*k + 1]) + fabs(ico_ranges[3*k + 2]));
        if (!(low <= values[k] && values[k] <= high)) return 0;
    }
    return 1;
}
#endif

// Returns 0 if a parameter is out of its bounds.
static int ico_prepare(const double *parameters, struct ico_setting *own)
{
    (void)parameters;
#if ICO_PARAMETER_COUNT
    if (!ico_take_values(parameters, own->values)) return 0;
#endif
#if ICO_ROW_COUNT
    ico_vertices(ICO_SPREAD(own->values) own->rows);
#endif
    ico_placements(ICO_SPREAD(own->values) own->placements);
    struct ico_part unplaced[ICO_SOLID_COUNT];
    for (int k = 0; k < ICO_SOLID_COUNT; k++) {
        unplaced[k].solid = *ico_outlines[k].tables;
        if (!ico_outlines[k].vertices) ico_frame(ico_outlines + k, own, unplaced + k);
    }
    for (int k = 0; k < ICO_PART_COUNT; k++) {
        ico_put_in_place(&unplaced[ico_solid_numbers[k]].solid, own->placements + ICO_PLACEMENT*k, own->parts + k);
    }
    return 1;
}
