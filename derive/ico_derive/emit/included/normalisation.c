// Fills a solid's tables from its parameters. normalisation.py does the same for Python.

// ---- included from here on ----
// Gram-Schmidt on the three coordinates, so that the centred vertices = points * matrix^T with isotropic points.
static void ico_orthonormalise(int count, double *points, double *matrix)
{
    for (int axis = 0; axis < 3; axis++) {
        double square = 0.0;
        for (int i = 0; i < count; i++) square += points[3*i + axis]*points[3*i + axis];
        for (int row = 0; row < axis; row++) matrix[3*row + axis] = 0.0;
        matrix[4*axis] = sqrt(square);
        for (int i = 0; i < count; i++) points[3*i + axis] /= matrix[4*axis];
        for (int later = axis + 1; later < 3; later++) {
            double overlap = 0.0;
            for (int i = 0; i < count; i++) overlap += points[3*i + axis]*points[3*i + later];
            for (int i = 0; i < count; i++) points[3*i + later] -= overlap*points[3*i + axis];
            matrix[3*later + axis] = overlap;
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

// Fills the tables of a solid whose vertices follow the parameters.
static void ico_frame(struct ico_setting *setting, int number)
{
    const struct ico_outline *outline = ico_outlines + number;
    struct ico_solid *solid = setting->solids + number;
    const int *counts = solid->patches + 2*solid->patch_count;
    const int point_count = counts[0], triangle_count = counts[1];
    const double *rows = setting->rows + 3*outline->first_row, *anchor = rows + 3*outline->vertex_count;
    double *points = setting->points + 3*outline->first_point, *matrix = setting->frames[number], *centre = matrix + 9;
    for (int axis = 0; axis < 3; axis++) {
        double total = 0.0;
        for (int i = 0; !ICO_IS_REAL && i < outline->vertex_count; i++) total += rows[3*i + axis];
        const double mean = total/outline->vertex_count;
        for (int i = 0; i < point_count; i++) points[3*i + axis] = rows[3*outline->indices[i] + axis] - mean;
        centre[axis] = mean + anchor[axis];
    }
    ico_orthonormalise(point_count, points, matrix);
    solid->points = points;
    solid->matrix = matrix;
    solid->centre = centre;
    solid->weight = ICO_COPIES*matrix[0]*matrix[4]*matrix[8];
    double centroid[3];
    solid->cancellation_scale = ico_volume(solid, centroid)/sqrt((double)triangle_count);
}
