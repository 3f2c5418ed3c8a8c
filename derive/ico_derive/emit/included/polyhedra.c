// A polyhedron as a primitive. polyhedra.py does the same for Python.
#include <stddef.h>

// ---- included from here on ----
// A solid's volume, and its centroid in normalised coordinates.
ICO_INLINE double ico_volume(const struct ico_solid *solid, double *centroid)
{
    double total = 0.0;
    centroid[0] = centroid[1] = centroid[2] = 0.0;
    for (int patch = 0; patch < solid->patch_count; patch++) {
        const double *points = solid->points + 3*solid->patches[2*patch];
        for (int number = solid->patches[2*patch + 1]; number < solid->patches[2*patch + 3]; number++) {
            const int *corners = solid->triangles + 3*number;
            const double *a = points + 3*corners[0], *b = points + 3*corners[1], *c = points + 3*corners[2];
            const double cone = a[0]*(b[1]*c[2] - b[2]*c[1]) + a[1]*(b[2]*c[0] - b[0]*c[2]) + a[2]*(b[0]*c[1] - b[1]*c[0]);
            total += cone;
            for (int axis = 0; axis < 3; axis++) centroid[axis] += cone*(a[axis] + b[axis] + c[axis])/4.0;
        }
    }
    for (int axis = 0; axis < 3; axis++) centroid[axis] = ICO_COPIES == 2 ? 0.0 : centroid[axis]/total;
    return solid->weight*total/6.0;
}

#if ICO_HAS_CONTOURS
// Fills the columns from `first` on by Cauchy's integral, as a weighted sum of the transform around u.
static void ico_by_contours(
    const struct ico_stage *stage, struct ico_setting *setting, const struct ico_solid *solid, int first, int size,
    const double *u, double *derivatives)
{
    const int parts = stage->width/stage->order_count, count = (stage->width - first)/parts;
    double *around = setting->around, *real = setting->real, *imaginary = setting->imaginary;
    double *const columns[] = {real, imaginary};
    for (int i = 0; i < size; i++) ico_set(derivatives + stage->width*i + first, (size_t)(parts*count), 0.0);
    for (int node = 0; node < stage->node_count; node++) {
        for (int i = 0; i < size; i++) {
            for (int k = 0; k < 6; k++) {
                const double given = stage->depth == 6 ? u[6*i + k] : k%2 ? 0.0 : u[3*i + k/2];
                around[6*i + k] = given + stage->nodes[6*node + k];
            }
        }
        ico_fill_complex((size_t)size, around, columns, 1, solid);
        for (int order = 0; order < count; order++) {
            const double *weight = stage->weights + 2*(count*node + order);
            for (int i = 0; i < size; i++) {
                double *sum = derivatives + stage->width*i + first + parts*order;
                sum[0] += weight[0]*real[i] - weight[1]*imaginary[i];
                if (parts == 2) sum[1] += weight[0]*imaginary[i] + weight[1]*real[i];
            }
        }
    }
}
#endif

// The orders start with the value's, and then those of the gradient.
static void ico_solid_derivatives(
    const struct ico_stage *stage, struct ico_setting *setting, int primitive, int size, const double *u,
    double *derivatives)
{
    double *columns[8];
    for (int k = 0; k < 8; k++) columns[k] = k < stage->width ? derivatives + k : NULL;
    const struct ico_solid *solid = setting->solids + primitive;
    stage->fill_solid((size_t)size, u, columns, (size_t)stage->width, solid);
#if ICO_HAS_CONTOURS
    const int filled = (stage->depth == 6 ? 1 : 4)*stage->width/stage->order_count;
    if (stage->node_count) ico_by_contours(stage, setting, solid, filled, size, u, derivatives);
#endif
}
