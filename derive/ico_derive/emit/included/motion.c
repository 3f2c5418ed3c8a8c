// The derivative of a polyhedron's transform as a parameter moves its vertices.
#include <stddef.h>

// ---- included from here on ----
static void ico_solid_change(struct ico_setting *setting, int solid, int index, int size, const double *u, double *change)
{
    const struct ico_outline *outline = ico_outlines + solid;
    double *all_velocities = setting->all_velocities, *vertices = setting->vertices, *velocities = setting->velocities;
    ico_velocities(ICO_SPREAD(setting->values) all_velocities);
    // Each row is relative to an anchor, whose own row is the last.
    const double *rows = setting->rows + 3*outline->first_row;
    const double *rates = all_velocities + 3*(ICO_ROW_COUNT*index + outline->first_row);
    const int anchor = 3*outline->vertex_count;
    double furthest = 0.0;
    for (int i = 0; i < anchor; i++) {
        vertices[i] = rows[i] + rows[anchor + i%3];
        velocities[i] = rates[i] + rates[anchor + i%3];
        furthest = ico_maximum(furthest, fabs(vertices[i]));
    }
    const struct ico_motion motion = {
        .triangle_count = outline->triangle_count,
        .triangles = outline->triangles,
        .vertices = vertices,
        .velocities = velocities,
        .radius = furthest,
    };
    double *const columns[] = {change, change + 1};
    ico_fill_change((size_t)size, u, columns, ICO_IS_REAL ? 1 : 2, &motion);
}
