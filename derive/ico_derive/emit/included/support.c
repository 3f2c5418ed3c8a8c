// What the C backend's kernels call.
#include <stddef.h>
#include <stdlib.h>

// ---- included from here on ----
// Points at a time. Working space comes from malloc, since a thread's stack may be small. Without it, results are NaN.
#define ICO_BLOCK 512
// The length of a working array. A queue holds two blocks, and a copy may be padded by up to 7 points.
#define ICO_LENGTH (2*ICO_BLOCK + 8)
#define ICO_ROW_LENGTH (ICO_BLOCK + 8)  // a kernel that has rows is never given a queue

// A loop vectorises only if its formulas are inlined.
#if defined(__GNUC__) || defined(__clang__)
#define ICO_INLINE static inline __attribute__((always_inline, unused))
#else
#define ICO_INLINE static inline
#endif

// Unlike fmin and fmax, these vectorise.
ICO_INLINE double ico_minimum(double a, double b) { return a < b ? a : b; }
ICO_INLINE double ico_maximum(double a, double b) { return a > b ? a : b; }

ICO_INLINE double *ico_column(double *rows, size_t place) { return rows ? rows + place : NULL; }

ICO_INLINE void ico_set(double *values, size_t count, double value)
{
    for (size_t i = 0; values && i < count; i++) values[i] = value;
}

// Appends the points whose flag is `wanted` to a list of `count`, and returns the new count.
ICO_INLINE int ico_listed(const int *flags, int wanted, int size, int *chosen, int count)
{
    int matches = 0;
    for (int i = 0; i < size; i++) matches += flags[i] == wanted;
    for (int i = 0, end = count + matches; count < end; i++) {
        chosen[count] = i;
        count += flags[i] == wanted;
    }
    return count;
}

// Lists and counts those points. If there are more than enough, all points count.
ICO_INLINE int ico_chosen(const int *flags, int wanted, int size, int enough, int *chosen)
{
    int matches = 0;
    for (int i = 0; i < size; i++) matches += flags[i] == wanted;
    return matches > enough ? size : matches ? ico_listed(flags, wanted, size, chosen, 0) : 0;
}

// A copy repeats its last point to fill a vector, since each point left over costs as much as a whole one.
ICO_INLINE int ico_padded(int count, int is_all) { return is_all ? count : (count + 7)/8*8; }

ICO_INLINE const double *ico_gathered(
    const double *source, double *copy, const int *chosen, int first, int count, int is_all)
{
    if (is_all) return source + first;
    for (int i = 0; i < ico_padded(count, 0); i++) copy[i] = source[chosen[first + (i < count ? i : count - 1)]];
    return copy;
}

ICO_INLINE double *ico_room(double *target, double *spare, int first, int is_all)
{
    return is_all ? target + first : spare;
}

ICO_INLINE void ico_scatter(const double *source, double *target, const int *chosen, int first, int count, int is_all)
{
    for (int i = 0; !is_all && i < count; i++) target[chosen[first + i]] = source[i];
}
