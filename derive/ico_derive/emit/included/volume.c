// A solid's volume and centroid, from its tables.

// ---- included from here on ----
// The centroid is in working coordinates, and is that of the triangles in the tables.
static double ico_volume(const struct ico_solid *solid, double *centroid)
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
    for (int axis = 0; axis < 3; axis++) centroid[axis] /= total;
    return solid->weight*total/6.0;
}
