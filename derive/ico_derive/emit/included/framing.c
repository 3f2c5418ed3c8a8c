// Fills a solid's tables from its parameters. framing.py does the same for Python.

// ---- included from here on ----
struct ico_setting {
    struct ico_solid solid;
    double values[ICO_PARAMETER_COUNT], vertices[3*ICO_VERTEX_COUNT + 3], points[3*ICO_POINT_COUNT], matrix[9], centre[3];
};

// Gram and Schmidt's method on the three coordinates, so that arms = points * matrix^T with round points.
static void ico_make_round(double *points, double *matrix)
{
    for (int axis = 0; axis < 3; axis++) {
        double square = 0.0;
        for (int i = 0; i < ICO_POINT_COUNT; i++) square += points[3*i + axis]*points[3*i + axis];
        for (int row = 0; row < axis; row++) matrix[3*row + axis] = 0.0;
        matrix[4*axis] = sqrt(square);
        for (int i = 0; i < ICO_POINT_COUNT; i++) points[3*i + axis] /= matrix[4*axis];
        for (int later = axis + 1; later < 3; later++) {
            double share = 0.0;
            for (int i = 0; i < ICO_POINT_COUNT; i++) share += points[3*i + axis]*points[3*i + later];
            for (int i = 0; i < ICO_POINT_COUNT; i++) points[3*i + later] -= share*points[3*i + axis];
            matrix[3*later + axis] = share;
        }
    }
    double furthest = 0.0;
    for (const double *at = points; at < points + 3*ICO_POINT_COUNT; at += 3) {
        furthest = ico_maximum(furthest, at[0]*at[0] + at[1]*at[1] + at[2]*at[2]);
    }
    const double reach = sqrt(furthest);
    for (int i = 0; i < 3*ICO_POINT_COUNT; i++) points[i] /= reach;
    for (int i = 0; i < 9; i++) matrix[i] *= reach;
}

// Returns 0 if a parameter is out of its bounds.
static int ico_prepare(const double *parameters, struct ico_setting *own)
{
    for (int k = 0; k < ICO_PARAMETER_COUNT; k++) {
        own->values[k] = parameters ? parameters[k] : ico_ranges[3*k];
        if (!(ico_ranges[3*k + 1] <= own->values[k] && own->values[k] <= ico_ranges[3*k + 2])) return 0;
    }
    ico_vertices(ICO_SPREAD(own->values), own->vertices);
    for (int axis = 0; axis < 3; axis++) {
        double total = 0.0;
        for (int i = 0; !ICO_IS_REAL && i < ICO_VERTEX_COUNT; i++) total += own->vertices[3*i + axis];
        own->centre[axis] = total/ICO_VERTEX_COUNT;
        for (int i = 0; i < ICO_POINT_COUNT; i++) {
            own->points[3*i + axis] = own->vertices[3*ico_indices[i] + axis] - own->centre[axis];
        }
        const double anchor = own->vertices[3*ICO_VERTEX_COUNT + axis];
        own->centre[axis] += anchor;
        for (int i = 0; i < ICO_VERTEX_COUNT; i++) own->vertices[3*i + axis] += anchor;
    }
    ico_make_round(own->points, own->matrix);
    own->solid = ICO_SOLID;
    own->solid.points = own->points;
    own->solid.matrix = own->matrix;
    own->solid.centre = own->centre;
    own->solid.weight = ICO_COPIES*own->matrix[0]*own->matrix[4]*own->matrix[8];
    double centroid[3];
    own->solid.risk_scale = ico_volume(&own->solid, centroid)/sqrt((double)ICO_TRIANGLE_COUNT);
    return 1;
}
