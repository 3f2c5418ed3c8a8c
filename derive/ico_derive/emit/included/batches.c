// The tables that describe a particle, and what follows from its parameters.
#include <stddef.h>

// ---- included from here on ----
struct ico_solid;
struct ico_partials;

#define ICO_MOST_COLUMNS 8  // a complex value and its gradient
#define ICO_ROOM (ICO_MOST_COLUMNS*ICO_BLOCK)  // for a primitive's derivatives; if they are many, a block is shorter

// What follows from the parameters, and the working space of one call. It is too large for a thread's stack.
// Each array has one entry more than it needs, since C allows none to be empty.
struct ico_setting {
    double values[ICO_PARAMETER_COUNT + 1], numbers[ICO_NUMBER_COUNT];
#if ICO_SOLID_COUNT
    struct ico_solid solids[ICO_SOLID_COUNT];
    double frames[ICO_SOLID_COUNT][12];  // the matrix and the centre of each solid that changes
    double rows[3*ICO_ROW_COUNT + 1], points[3*ICO_POINT_COUNT + 1];
#endif
    double row[9 + 2*ICO_WIDEST], rates[ICO_NUMBER_COUNT];  // of one copy, and of one batch
    double u[6*ICO_BLOCK], derivatives[ICO_ROOM], results[ICO_ROOM];
#if ICO_HAS_CONTOURS
    double around[6*ICO_BLOCK], real[ICO_BLOCK], imaginary[ICO_BLOCK];
#endif
#if ICO_ROW_COUNT
    double all_velocities[ICO_PARAMETER_COUNT*3*ICO_ROW_COUNT], vertices[3*ICO_ROW_COUNT], velocities[3*ICO_ROW_COUNT];
#endif
};

// One task for one batch. Its functions run in the order in which they stand here.
struct ico_stage {
    void (*argument)(int size, const double *q, const double *copy, double *u);
    void (*derivatives)(
        const struct ico_stage *stage, struct ico_setting *setting, int primitive, int size, const double *u,
        double *derivatives);
    void (*total)(int size, const double *q, const double *copy, const double *derivatives, double *results);
    // The kernel that `derivatives` calls. The other is NULL.
    void (*fill_solid)(size_t, const double *, double *const *, size_t, const struct ico_solid *);
    void (*fill_round)(size_t, const double *, double *const *, size_t, const struct ico_partials *);
    int depth, order_count, width;  // the numbers in u; how many derivatives there are, and the numbers in them all
    const int *orders;
    int node_count;  // of the rule for those derivatives of a polyhedron that have no kernel
    const double *nodes, *weights;
};

struct ico_term {
    int first_image, image_count;
    int is_outer;  // 1 for the first term of each body that lies within no other part
};

// Terms that share a primitive and their stages. Each image of a term is a copy.
struct ico_batch {
    int primitive;  // the solids come first
    int term_count, width, first_number;  // each term has `width` of the setting's numbers
    unsigned moved_by;  // a bit for each parameter that moves the primitive's vertices
    const struct ico_term *terms;
    void (*numbers)(ICO_VALUE_TYPES double *numbers);
    void (*rates[ICO_PARAMETER_COUNT + 1])(ICO_VALUE_TYPES double *rates);  // NULL if a parameter changes no number
    struct ico_stage stages[4];
};
