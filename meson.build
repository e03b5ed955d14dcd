project(
  'nlkf', 'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'optimization=2', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'src/nlkf',
  install_dir: py.get_install_dir(),
  exclude_directories: ['_core', '__pycache__', '_compile/__pycache__', '_data/__pycache__',
                        '_demos/__pycache__', 'diagnostics/__pycache__', 'problems/__pycache__'],
  install_tag: 'python-runtime',
)
subdir('src/nlkf/_core')
