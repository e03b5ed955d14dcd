cc = meson.get_compiler('c')
checks = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-3', '-I', meson.current_source_dir() / '..' / 'include',
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checks),
  '-X', 'wraparound=False,cdivision=True,cpow=True,auto_pickle=False',
]

# Only lane.h's fused() contracts, so that one lane rounds as many do. `cdef inline` always
# inlines, which is what lets a kernel see its caller's constant sizes.
c_args = [
  '-ffp-contract=off', '-fno-math-errno', '-fno-tree-vectorize',
  '-DCYTHON_INLINE=inline __attribute__((always_inline))',
] + cc.get_supported_arguments(
  '-fno-tree-slp-vectorize', '-fno-tree-loop-distribute-patterns', '-Wno-psabi',
  '-fpeel-loops', '--param=max-completely-peeled-insns=4000', '--param=max-peel-branches=400',
  '--param=max-completely-peel-times=24',
)

widths = {'scalar': ['-DLANES=1'], 'baseline': ['-DLANES=2']}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mfma']
  widths += {
    'avx2_single': ['-DLANES=1'] + avx2,
    'avx2': ['-DLANES=4'] + avx2,
    'avx512': ['-DLANES=8'] + avx2 + ['-mavx512f', '-mavx512dq'],
  }
endif

foreach name, flags : widths
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args + flags,
    include_directories: include_directories('.', '../include'),
    dependencies: cc.find_library('m', required: false),
    install: true,
    subdir: 'nlkf/_core',
  )
  py.install_sources(name + '.pyi', subdir: 'nlkf/_core')
endforeach

py.extension_module('cpu', 'cpu.pyx', cython_args: cython_args, install: true, subdir: 'nlkf/_core')
py.install_sources('__init__.py', 'spec.py', '_engine.pyi', 'cpu.pyi', 'lane.h', 'operations.h', subdir: 'nlkf/_core')
