// Checks the parameters, and fills the tables that follow them.
#include <stddef.h>

// ---- included from here on ----
#if ICO_PARAMETER_COUNT
static int ico_take_values(const double *parameters, double *values)
{
    double bounds[2*ICO_PARAMETER_COUNT];
    for (int k = 0; k < ICO_PARAMETER_COUNT; k++) values[k] = parameters ? parameters[k] : ico_ranges[3*k];
    ico_bounds(ICO_SPREAD(values) bounds);
    for (int k = 0; k < ICO_PARAMETER_COUNT; k++) {
        const double low = bounds[2*k] - ICO_BOUND_SLACK*(fabs(bounds[2*k]) + fabs(ico_ranges[3*k + 1]));
        const double high = bounds[2*k + 1] + ICO_BOUND_SLACK*(fabs(bounds[2*k + 1]) + fabs(ico_ranges[3*k + 2]));
        if (!(low <= values[k] && values[k] <= high)) return 0;
    }
    return 1;
}
#endif

// Returns NULL if a parameter is out of its bounds, or if there is no memory. The caller frees the result.
static struct ico_setting *ico_prepare(const double *parameters)
{
    (void)parameters;
    struct ico_setting *setting = malloc(sizeof *setting);
    if (!setting) return NULL;
#if ICO_PARAMETER_COUNT
    if (!ico_take_values(parameters, setting->values)) {
        free(setting);
        return NULL;
    }
#endif
#if ICO_SOLID_COUNT
    for (int k = 0; k < ICO_SOLID_COUNT; k++) setting->solids[k] = *ico_solid_tables[k];
#endif
#if ICO_ROW_COUNT
    ico_vertices(ICO_SPREAD(setting->values) setting->rows);
    for (int k = 0; k < ICO_SOLID_COUNT; k++) {
        if (ico_outlines[k].indices) ico_frame(setting, k);
    }
#endif
    for (const struct ico_batch *batch = ico_batches; batch < ico_batches + ICO_BATCH_COUNT; batch++) {
        batch->numbers(ICO_SPREAD(setting->values) setting->numbers + batch->first_number);
    }
    return setting;
}
