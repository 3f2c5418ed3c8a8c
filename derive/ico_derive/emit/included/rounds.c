// The ball and the Gaussian as primitives. rounds.py does the same for Python.
#include <stddef.h>

// ---- included from here on ----
static void ico_round_derivatives(
    const struct ico_stage *stage, struct ico_setting *setting, int primitive, int size, const double *u,
    double *derivatives)
{
    (void)setting, (void)primitive;
    const int parts = stage->depth/3;
    const double one = 1.0;
    for (int k = 0; k < stage->order_count; k++) {
        const int *orders = stage->orders + 3*k;
        const struct ico_partials partial = {1, orders[0] + orders[1] + orders[2], orders, &one};
        double *const columns[] = {derivatives + parts*k, derivatives + parts*k + 1};
        stage->fill_round((size_t)size, u, columns, (size_t)stage->width, &partial);
    }
}
