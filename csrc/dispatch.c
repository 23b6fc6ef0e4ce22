/* Lists the vector paths that the processor can run. */
#include "kernels.h"

extern const hh_vector_kernels hh_kernels_avx512, hh_kernels_avx2, hh_kernels_portable;

const hh_vector_kernels *hh_vector_path(size_t index)
{
    const hh_vector_kernels *usable[3];
    size_t count = 0;
#ifdef HH_HAS_avx512
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("fma"))
        usable[count++] = &hh_kernels_avx512;
#endif
#ifdef HH_HAS_avx2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &hh_kernels_avx2;
#endif
    usable[count++] = &hh_kernels_portable;
    return index < count ? usable[index] : NULL;
}
