csrc_include = include_directories('.')

vector_sources = files(
  'best_fits.c',
  'censored_likelihood.c',
  'clad_descent.c',
  'collective_derivatives.c',
  'collective_errors.c',
  'collective_likelihood.c',
  'gaussian_tree.c',
  'gram_schmidt.c',
  'index_mass.c',
  'local_fits.c',
  'local_moments.c',
  'local_objective.c',
  'loo_cv.c',
  'moment_gram.c',
  'neighbour_means.c',
  'panel_basis.c',
  'panel_kernels.c',
  'path.c',
  'product.c',
  'restricted_slopes.c',
  'search_iv.c',
  'search_min_distance.c',
  'symmetric.c',
)

# Only these libraries get instruction-set flags, so the rest runs on any processor.
vector_paths = {'portable': []}
can_detect_x86 = host_machine.cpu_family() == 'x86_64' and cc.links(
  'int main(void) { return __builtin_cpu_supports("avx512f"); }',
  name: 'run-time processor detection',
)
if can_detect_x86
  foreach name, flags : {'avx2': ['-mavx2', '-mfma'], 'avx512': ['-mavx512f', '-mfma']}
    if cc.has_multi_arguments(flags)
      vector_paths += {name: flags}
    endif
  endforeach
endif

strict = cc.get_supported_arguments('-Wpedantic', '-Wconversion', '-Wshadow', '-Wvla')
path_libraries = []
built_paths = []
foreach name, flags : vector_paths
  path_libraries += static_library(
    'hh_' + name,
    vector_sources,
    c_args: strict + flags + ['-DHH_PATH=' + name],
    gnu_symbol_visibility: 'hidden',
  )
  built_paths += '-DHH_HAS_' + name
endforeach

kernels = declare_dependency(
  include_directories: csrc_include,
  dependencies: cc.find_library('m', required: false),
  link_with: static_library(
    'hh_kernels',
    files('add_moments.c', 'chebyshev.c', 'dispatch.c', 'spline_design.c'),
    c_args: strict + built_paths,
    link_with: path_libraries,
    gnu_symbol_visibility: 'hidden',
  ),
)
