// A particle as a sum of copies of primitives. It holds no formula: for each copy it calls a derived loop for the
// argument u, the primitive's kernel at u, and a derived loop that adds the copy up. particle.py does so for Python.
#include <stddef.h>

// ---- included from here on ----
// A copy's row has its operation, and then the numbers of its term.
enum { ICO_DETERMINANT = 9, ICO_MATRIX = 10, ICO_SHIFT = 19, ICO_K = 23 };
enum ico_task { ICO_VALUE, ICO_COMPLEX_VALUE, ICO_GRADIENT, ICO_CHANGE };

static void ico_copy_row(const struct ico_batch *batch, struct ico_setting *setting, int term, int image, double *row)
{
    const double *operation = ico_images + 9*(batch->terms[term].first_image + image);
    const double *numbers = setting->numbers + batch->first_number + batch->width*term;
    for (int k = 0; k < 9; k++) row[k] = operation[k];
    for (int k = 0; k < batch->width; k++) row[9 + k] = numbers[k];
}

// Adds one copy's part of a task to the results, which have `width` numbers for each point.
static void ico_add_copy(
    const struct ico_stage *stage, struct ico_setting *setting, int primitive, const double *row, int size,
    const double *q, int depth, double *results, int width)
{
    double *u = setting->u, *derivatives = setting->derivatives;
    const int most = ICO_ROOM/stage->width;
    for (int start = 0; start < size; start += most) {
        const int some = size - start < most ? size - start : most;
        stage->argument(some, q + depth*start, row, u);
        stage->derivatives(stage, setting, primitive, some, u, derivatives);
        stage->total(some, q + depth*start, row, derivatives, results + width*start);
    }
}

// For one block of points. q has `depth` numbers for each, and the results have `width`.
static void ico_total(
    enum ico_task task, struct ico_setting *setting, int size, const double *q, int depth, double *results, int width)
{
    double *row = setting->row;
    ico_set(results, (size_t)(width*size), 0.0);
    for (const struct ico_batch *batch = ico_batches; batch < ico_batches + ICO_BATCH_COUNT; batch++) {
        for (int term = 0; term < batch->term_count; term++) {
            for (int image = 0; image < batch->terms[term].image_count; image++) {
                ico_copy_row(batch, setting, term, image, row);
                ico_add_copy(batch->stages + task, setting, batch->primitive, row, size, q, depth, results, width);
            }
        }
    }
}
