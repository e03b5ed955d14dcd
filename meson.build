project(
  'nlkf', 'c', 'cython',
  version: '0.2.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'optimization=2', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

left_out = ['_core', '__pycache__']
foreach folder : ['_base', '_containers', '_trace', '_codegen', '_model', '_data', '_run', '_export', '_numba',
                  '_results', '_filters', '_fitting', 'diagnostics', 'problems', '_demos']
  left_out += folder / '__pycache__'
endforeach
install_subdir('src/nlkf', install_dir: py.get_install_dir(), exclude_directories: left_out,
               install_tag: 'python-runtime')
subdir('src/nlkf/_core')
