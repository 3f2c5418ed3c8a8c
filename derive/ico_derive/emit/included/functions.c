// What the public functions of the C code call.
#include <stddef.h>

// ---- included from here on ----
// Parts a block's results, from the column `first` on, into `columns` real and imaginary parts for each point.
static void ico_hand_out(
    const double *results, int size, int width, int first, int parts, int columns, size_t stride, double *real,
    double *imaginary)
{
    for (int k = 0; k < columns; k++) {
        const double *column = results + parts*(first + k);
        for (int i = 0; real && i < size; i++) real[stride*i + k] = column[width*i];
        for (int i = 0; imaginary && i < size; i++) imaginary[stride*i + k] = parts == 2 ? column[width*i + 1] : 0.0;
    }
}

static void ico_evaluate(
    enum ico_task task, size_t count, const double *q, const double *parameters, double *real, double *imaginary)
{
    const int depth = task == ICO_COMPLEX_VALUE ? 6 : 3, parts = task == ICO_COMPLEX_VALUE ? 2 : ICO_WIDTH;
    const int first = task == ICO_GRADIENT, columns = task == ICO_GRADIENT ? 3 : 1, width = parts*(first + columns);
    struct ico_setting *setting = ico_prepare(parameters);
    if (!setting) {
        ico_set(real, columns*count, NAN);
        ico_set(imaginary, columns*count, NAN);
        return;
    }
    double *results = setting->results;
    for (size_t start = 0; start < count; start += ICO_BLOCK) {
        const int size = count - start < ICO_BLOCK ? (int)(count - start) : ICO_BLOCK;
        ico_total(task, setting, size, q + depth*start, depth, results, width);
        ico_hand_out(
            results, size, width, first, parts, columns, columns, ico_column(real, columns*start),
            ico_column(imaginary, columns*start));
    }
    free(setting);
}

#if ICO_PARAMETER_COUNT
// Adds the derivative of one batch by the parameter of this index, for one block of points.
static void ico_add_change(
    const struct ico_batch *batch, struct ico_setting *setting, int index, int size, const double *q, double *results)
{
    double *row = setting->row, *rates = setting->rates;
    if (batch->rates[index]) batch->rates[index](ICO_SPREAD(setting->values) rates);
    for (int term = 0; term < batch->term_count; term++) {
        for (int image = 0; image < batch->terms[term].image_count; image++) {
            ico_copy_row(batch, setting, term, image, row);
            if (batch->rates[index]) {
                for (int k = 0; k < batch->width; k++) row[9 + batch->width + k] = rates[batch->width*term + k];
                ico_add_copy(batch->stages + ICO_CHANGE, setting, batch->primitive, row, size, q, 3, results, ICO_WIDTH);
            }
#if ICO_ROW_COUNT
            if (batch->moved_by >> index & 1) {
                double *u = setting->u, *change = setting->derivatives;
                batch->stages[ICO_VALUE].argument(size, q, row, u);
                ico_solid_change(setting, batch->primitive, index, size, u, change);
                batch->stages[ICO_VALUE].total(size, q, row, change, results);
            }
#endif
        }
    }
}

static void ico_differentiate(size_t count, const double *q, const double *parameters, double *real, double *imaginary)
{
    struct ico_setting *setting = ico_prepare(parameters);
    if (!setting) {
        ico_set(real, ICO_PARAMETER_COUNT*count, NAN);
        ico_set(imaginary, ICO_PARAMETER_COUNT*count, NAN);
        return;
    }
    double *results = setting->results;
    for (size_t start = 0; start < count; start += ICO_BLOCK) {
        const int size = count - start < ICO_BLOCK ? (int)(count - start) : ICO_BLOCK;
        const double *points = q + 3*start;
        for (int index = 0; index < ICO_PARAMETER_COUNT; index++) {
            for (int i = 0; i < size; i++) {
                const int has_nan = isnan(points[3*i]) || isnan(points[3*i + 1]) || isnan(points[3*i + 2]);
                ico_set(results + ICO_WIDTH*i, ICO_WIDTH, has_nan ? NAN : 0.0);
            }
            for (int k = 0; k < ICO_BATCH_COUNT; k++) ico_add_change(ico_batches + k, setting, index, size, points, results);
            const size_t place = ICO_PARAMETER_COUNT*start + index;
            ico_hand_out(
                results, size, ICO_WIDTH, 0, ICO_WIDTH, 1, ICO_PARAMETER_COUNT, ico_column(real, place),
                ico_column(imaginary, place));
        }
    }
    free(setting);
}
#endif
