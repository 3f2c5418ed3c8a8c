// Sums over a particle's parts.
#include <stddef.h>

// ---- included from here on ----
#define ICO_MOST_COLUMNS 8  // a complex value and its gradient

// A solid in its place. Only the matrix and the centre of its tables differ from the solid's own.
struct ico_part {
    struct ico_solid solid;
    double density, determinant, matrix[9], centre[3];
};

typedef void ico_filler(size_t, const double *, double *const *, size_t, const struct ico_solid *);

// Adds factor times a block of shares to those columns that are not NULL, from the point `start` on.
ICO_INLINE void ico_add_shares(
    double *const *shares, double factor, size_t start, size_t size, double *const *columns, int width, size_t stride)
{
    for (int k = 0; k < width; k++) {
        for (size_t i = 0; columns[k] && i < size; i++) columns[k][stride*(start + i)] += factor*shares[k][i];
    }
}

// q has `depth` numbers for each point, and `fill` gives `width`.
static void ico_over_parts(
    ico_filler *fill, const struct ico_part *parts, size_t count, const double *q, int depth, double *const *columns,
    int width, size_t stride)
{
    fill(count, q, columns, stride, &parts[0].solid);
    const double first_factor = parts[0].density*parts[0].determinant;
    for (int k = 0; first_factor != 1.0 && k < width; k++) {
        for (size_t i = 0; columns[k] && i < count; i++) columns[k][stride*i] *= first_factor;
    }
    double space[ICO_MOST_COLUMNS][ICO_BLOCK], *shares[ICO_MOST_COLUMNS];
    for (int k = 0; k < ICO_MOST_COLUMNS; k++) shares[k] = space[k];
    for (const struct ico_part *part = parts + 1; part < parts + ICO_PART_COUNT; part++) {
        for (size_t start = 0; start < count; start += ICO_BLOCK) {
            const size_t size = count - start < ICO_BLOCK ? count - start : ICO_BLOCK;
            fill(size, q + depth*start, shares, 1, &part->solid);
            ico_add_shares(shares, part->density*part->determinant, start, size, columns, width, stride);
        }
    }
}

// result = matrix*vector + shift, where the shift may be NULL.
ICO_INLINE void ico_transform_point(const double *matrix, const double *vector, const double *shift, double *result)
{
    for (int k = 0; k < 3; k++) {
        const double *row = matrix + 3*k;
        result[k] = row[0]*vector[0] + row[1]*vector[1] + row[2]*vector[2] + (shift ? shift[k] : 0.0);
    }
}

// A solid's volume, and its centroid in working coordinates.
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
