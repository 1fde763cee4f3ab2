cmake_minimum_required(VERSION 3.21)
project(glomap_ext LANGUAGES CXX)

option(GLOMAP_EXT_WERROR "Treat compiler warnings as errors" OFF)
option(GLOMAP_EXT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Threads REQUIRED)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)

# nanobind and Eigen come from PyPI, so that a compiler is all a user needs.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(nanobind CONFIG REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
    "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

set(sources
  bindings/camera_bindings.cc
  bindings/feature_bindings.cc
  bindings/graph_bindings.cc
  bindings/module.cc
  bindings/posterior_bindings.cc
  bindings/scene_bindings.cc
  bindings/scene_input.cc
  bindings/tracking_bindings.cc
  bindings/two_view_bindings.cc
  cameras/projection.cc
  cameras/unprojection.cc
  features/scale_space.cc
  features/sift.cc
  problems/chain.cc
  problems/general_reprojection.cc
  problems/pose_graph.cc
  problems/posterior.cc
  problems/rig_coupling.cc
  problems/scene_solver.cc
  problems/triangulation.cc
  solver/block_cholesky.cc
  solver/elimination.cc
  solver/parallel.cc
  solver/reduced_solver.cc
  solver/schur_layout.cc
  solver/thread_pool.cc
  tracking/flow.cc
  tracking/neighbours.cc
  tracking/patch_alignment.cc
  tracking/patch_matching.cc
  tracking/pyramid.cc
  two_view/fundamental.cc
  two_view/planar_twin.cc
  two_view/pose_fitting.cc
  two_view/relative_pose.cc)
list(TRANSFORM sources PREPEND glomap_ext/src/)

if(GLOMAP_EXT_SANITIZE)
  set(keep_symbols NOSTRIP)
endif()

function(add_variant name)
  nanobind_add_module(${name} NOMINSIZE ${keep_symbols} NB_SUPPRESS_WARNINGS NB_DOMAIN ${name}
    ${sources})
  target_include_directories(${name} PRIVATE glomap_ext/src)
  target_include_directories(${name} SYSTEM PRIVATE "${eigen_prefix}/include/eigen3")
  target_compile_definitions(${name} PRIVATE GLOMAP_EXT_MODULE=${name} EIGEN_MPL2_ONLY)
  # Nearly every file includes Eigen, which takes seconds to parse.
  target_precompile_headers(${name} PRIVATE <Eigen/Core> <Eigen/Geometry> <algorithm> <vector>)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE -Wall -Wextra -fno-math-errno -ffp-contract=fast ${ARGN})
  endif()
  if(GLOMAP_EXT_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(GLOMAP_EXT_SANITIZE)
    # The checks on every pointer are slow to compile in Eigen, and a bad access shows anyway.
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all
      -fno-sanitize=null,alignment,object-size,pointer-overflow,vptr)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
endfunction()

# Eigen picks its vector instructions at compile time, so the module is built once for every
# processor and once for AVX2. glomap_ext/native.py chooses at import.
add_variant(_portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT MSVC AND NOT CMAKE_OSX_ARCHITECTURES)
  # GCC copies a vector in two halves by default, and loading it whole then stalls.
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag(-mmove-max=256 has_move_max)
  if(has_move_max)
    set(whole_copies -mmove-max=256 -mstore-max=256)
  endif()
  add_variant(_avx2 -mavx2 -mfma ${whole_copies})
endif()
