cc = meson.get_compiler('c')
checks = get_option('boundscheck') ? 'True' : 'False'
declarations = custom_target(
  input: 'write_declarations.py', output: 'declarations.pxi', command: [py, '@INPUT@', '@OUTPUT@'],
  depend_files: ['codes.py', 'fields.py', '../_base/errors.py'],
)
cythonize = meson.get_compiler('cython').cmd_array() + [
  '-3', '--fast-fail', '--depfile', '-I', meson.current_source_dir() / '..' / 'include', '-I', meson.current_build_dir(),
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checks),
  '-X', 'wraparound=False,cdivision=True,cpow=True,auto_pickle=False,binding=False',
  '@INPUT@', '-o', '@OUTPUT@',
]
includes = include_directories('.', '../include')
libm = cc.find_library('m', required: false)

# Only lane.h's fused() contracts, so that one lane rounds as many do, and a recording as the kernels do.
c_args = ['-ffp-contract=off', '-fno-math-errno', '-fno-tree-vectorize']
c_args += cc.get_supported_arguments('-fno-tree-slp-vectorize', '-fno-tree-loop-distribute-patterns', '-Wno-psabi')

# Most of the C is Cython's calls of Python. Inlining those, and these passes over them, would double the
# time that the build takes, and do nothing for the kernels.
c_args += ['-DCYTHON_INLINE='] + cc.get_supported_arguments(
  '-fno-schedule-insns2', '-fno-ipa-cp', '-fno-tree-pre', '-fno-gcse', '-fno-tree-tail-merge', '-fno-code-hoisting',
  '-fno-thread-jumps', '-fno-tree-vrp', '-Wno-unused-function', '-Wno-attributes',
)

# Each width, with the one-lane build that rounds as it does.
avx2 = ['-mavx2', '-mfma']
flags = {
  'scalar': ['-DLANES=1'],
  'baseline': ['-DLANES=2'],
  'avx2_single': ['-DLANES=1'] + avx2,
  'avx2': ['-DLANES=4'] + avx2,
  'avx512': ['-DLANES=8'] + avx2 + ['-mavx512f', '-mavx512dq'],
}
modules = {'scalar': ['scalar'], 'baseline': ['scalar', 'baseline']}
if host_machine.cpu_family() == 'x86_64'
  modules += {'avx2': ['avx2_single', 'avx2'], 'avx512': ['avx2_single', 'avx512']}
endif

width = get_option('width')
if width == 'native'
  width = 'baseline'
  foreach name, macro : {'avx2': '__AVX2__', 'avx512': '__AVX512DQ__'}
    if name in modules and cc.get_define(macro, args: '-march=native') != ''
      width = name
    endif
  endforeach
endif

engine = custom_target(input: 'engine.pyx', output: 'engine.c', depfile: 'engine.c.dep', command: cythonize,
                       depends: declarations)
built = []
foreach target, names : modules
  foreach name : width in ['all', target] ? names : []
    if name not in built
      built += name
      py.extension_module(
        name, engine,
        c_args: c_args + flags[name] + ['-DPyInit_engine=PyInit_' + name],
        include_directories: includes,
        dependencies: libm,
        install: true,
        subdir: 'nlkf/_core',
      )
    endif
  endforeach
endforeach

# Without a C++ compiler the package is built without the recorder, and every row runs on the general kernels.
if add_languages('cpp', required: get_option('recorder'), native: false)
  py.extension_module(
    'recorder',
    custom_target(input: 'recorder.pyx', output: 'recorder.cpp', depfile: 'recorder.cpp.dep',
                  command: cythonize + ['--cplus'], depends: declarations),
    cpp_args: ['-DNLKF_RECORDING', '-ffp-contract=off', '-Wno-attributes'],
    override_options: ['cpp_std=c++17', 'optimization=0'],
    include_directories: includes,
    install: true,
    subdir: 'nlkf/_core',
  )
endif

py.extension_module('cpu', 'cpu.pyx', cython_args: ['-3'], install: true, subdir: 'nlkf/_core')
py.install_sources(
  '__init__.py', 'codes.py', 'fields.py', 'space.py', 'spec.py', 'cpu.pyi', 'engine.pyi', 'recorder.pyi',
  'lane.h', 'elementary.h', 'operations.h', 'ports.h', 'tables.h',
  subdir: 'nlkf/_core',
)
