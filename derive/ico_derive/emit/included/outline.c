// What stays the same about a solid as the parameters change.

// ---- included from here on ----
// A solid that parts are copies of.
struct ico_outline {
    const struct ico_solid *tables;
    int vertex_count, triangle_count;  // of the whole surface
    const int *triangles;
    const double *vertices;  // NULL if they follow the parameters; then the next three are set
    const int *indices;  // the vertex that each of the tables' points is
    int first_row, first_point;  // of its own, in a setting's rows and points
};
