// The derivatives of a particle's transform by its parameters. derivatives.py does the same for Python.

// ---- included from here on ----
// A vertex of a solid that changes, or its velocity: its own row plus the anchor's.
static void ico_anchored(const struct ico_outline *outline, const double *all_rows, int vertex, double *result)
{
    const double *rows = all_rows + 3*outline->first_row;
    for (int k = 0; k < 3; k++) result[k] = rows[3*vertex + k] + rows[3*outline->vertex_count + k];
}

// A part's vertices, and their velocities as one parameter changes its placement and its solid. Returns 0 if none moves.
static int ico_move(
    const struct ico_setting *setting, int number, const double *change, const double *row_velocities, double *vertices,
    double *velocities)
{
    const struct ico_outline *outline = ico_outlines + ico_solid_numbers[number];
    const double *placement = setting->placements + ICO_PLACEMENT*number;
    int moves = 0;
    for (int i = 0; i < outline->vertex_count; i++) {
        double own[3], own_velocity[3] = {0.0, 0.0, 0.0}, carried[3];
        if (outline->vertices) {
            for (int k = 0; k < 3; k++) own[k] = outline->vertices[3*i + k];
        } else {
            ico_anchored(outline, setting->rows, i, own);
            ico_anchored(outline, row_velocities, i, own_velocity);
        }
        ico_transform_point(placement + ICO_MATRIX, own, placement + ICO_SHIFT, vertices + 3*i);
        ico_transform_point(change + ICO_MATRIX, own, change + ICO_SHIFT, carried);
        ico_transform_point(placement + ICO_MATRIX, own_velocity, carried, velocities + 3*i);
        for (int k = 0; k < 3; k++) moves |= velocities[3*i + k] != 0.0;
    }
    return moves;
}

// One part adds the change of its density, and what its surface sweeps out.
static void ico_add_part_change(
    const struct ico_setting *setting, int number, const double *change, const double *row_velocities, double radius,
    size_t count, const double *q, double *const *columns)
{
    const struct ico_outline *outline = ico_outlines + ico_solid_numbers[number];
    const struct ico_part *part = setting->parts + number;
    double vertices[3*outline->vertex_count], velocities[3*outline->vertex_count], space[2][ICO_BLOCK];
    double *const shares[] = {space[0], space[1]};
    const int moves = ico_move(setting, number, change, row_velocities, vertices, velocities);
    const struct ico_motion motion = {
        .triangle_count = outline->triangle_count,
        .triangles = outline->triangles,
        .vertices = vertices,
        .velocities = velocities,
        .radius = radius,
    };
    for (size_t start = 0; start < count; start += ICO_BLOCK) {
        const size_t size = count - start < ICO_BLOCK ? count - start : ICO_BLOCK;
        if (change[ICO_DENSITY] != 0.0 || (number == 0 && !moves)) {  // the second passes on a NaN in q
            const double factor = change[ICO_DENSITY]*part->determinant;
            ico_fill(size, q + 3*start, shares, 1, &part->solid);
            ico_add_shares(shares, factor, start, size, columns, ICO_WIDTH, ICO_PARAMETER_COUNT);
        }
        if (moves) {
            ico_fill_change(size, q + 3*start, shares, 1, &motion);
            ico_add_shares(shares, part->density, start, size, columns, ICO_WIDTH, ICO_PARAMETER_COUNT);
        }
    }
}

static void ico_add_derivatives(
    const struct ico_setting *setting, double radius, size_t count, const double *q, double *real, double *imaginary)
{
    double changes[ICO_PARAMETER_COUNT*ICO_PART_COUNT*ICO_PLACEMENT];
    double velocities[ICO_PARAMETER_COUNT*3*ICO_ROW_COUNT + 1] = {0.0};
    ico_placement_derivatives(ICO_SPREAD(setting->values) changes);
#if ICO_ROW_COUNT
    ico_velocities(ICO_SPREAD(setting->values) velocities);
#endif
    for (int k = 0; k < ICO_PARAMETER_COUNT; k++) {
        double *const columns[] = {ico_column(real, k), ico_column(imaginary, k)};
        for (int number = 0; number < ICO_PART_COUNT; number++) {
            const double *change = changes + ICO_PLACEMENT*(k*ICO_PART_COUNT + number);
            ico_add_part_change(setting, number, change, velocities + k*3*ICO_ROW_COUNT, radius, count, q, columns);
        }
    }
}
