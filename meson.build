project(
  'hhcore',
  'c',
  'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.2',
  default_options: ['c_std=c11', 'buildtype=release', 'warning_level=2'],
)

cc = meson.get_compiler('c')
py = import('python').find_installation(pure: false)

# The bindings check every shape themselves before they take a pointer.
add_project_arguments(
  '-Xlanguage_level=3',
  '-Xboundscheck=False',
  '-Xwraparound=False',
  language: 'cython',
)

subdir('csrc')

py.extension_module(
  'kernels',
  'hhcore/_native/kernels.pyx',
  dependencies: kernels,
  install: true,
  subdir: 'hhcore/_native',
)

install_subdir(
  'hhcore',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: [
    '_native/collective.pxi',
    '_native/csrc.pxd',
    '_native/demand.pxi',
    '_native/kernels.pyx',
    '_native/limited.pxi',
  ],
  exclude_directories: [
    '__pycache__',
    '_core/__pycache__',
    '_native/__pycache__',
    'allocation/__pycache__',
    'censored/__pycache__',
    'cli/__pycache__',
    'collective/__pycache__',
    'demand/__pycache__',
    'io/__pycache__',
    'report/__pycache__',
    'simulate/__pycache__',
    'smoothing/__pycache__',
    'systems/__pycache__',
    'twopart/__pycache__',
  ],
)
