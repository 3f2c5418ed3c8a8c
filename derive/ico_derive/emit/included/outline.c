// What stays the same about a solid as the parameters change.

// ---- included from here on ----
// A solid whose vertices follow the parameters. For any other, it is all 0.
struct ico_outline {
    int vertex_count, triangle_count;  // of the whole surface
    const int *triangles;
    const int *indices;  // the vertex that each of the tables' points is
    int first_row, first_point;  // of its own, in a setting's rows and points
};
