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

# These are built once for every processor and once for AVX2, because Eigen picks its vector
# instructions at compile time. glomap_ext/native.py chooses at import. The longest come first.
set(vector_sources
  problems/scene_solver.cc
  tracking/patch_alignment.cc
  solver/block_cholesky.cc
  two_view/fundamental.cc
  two_view/five_point.cc
  two_view/pose_fitting.cc
  bindings/module.cc
  features/matching.cc
  features/scale_space.cc
  features/sift.cc
  solver/reduced_solver.cc
  stereo/aggregation.cc
  stereo/sweep.cc
  tracking/flow.cc
  tracking/neighbours.cc
  tracking/patch_matching.cc
  tracking/pyramid.cc)
# These gain little from AVX2, so both modules share them.
set(shared_sources
  problems/rig_coupling.cc
  bindings/camera_bindings.cc
  bindings/feature_bindings.cc
  bindings/graph_bindings.cc
  bindings/posterior_bindings.cc
  bindings/scene_bindings.cc
  bindings/scene_input.cc
  bindings/scene_output.cc
  bindings/stereo_bindings.cc
  bindings/tracking_bindings.cc
  bindings/two_view_bindings.cc
  cameras/projection.cc
  cameras/unprojection.cc
  problems/chain.cc
  problems/general_reprojection.cc
  problems/pose_graph.cc
  problems/posterior.cc
  problems/triangulation.cc
  solver/elimination.cc
  solver/parallel.cc
  solver/schur_layout.cc
  solver/thread_pool.cc
  two_view/planar_twin.cc
  two_view/relative_pose.cc)
list(TRANSFORM vector_sources PREPEND glomap_ext/src/)
list(TRANSFORM shared_sources PREPEND glomap_ext/src/)

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Collecting garbage takes a sixth of the compiler's time, and few files need this much.
  add_compile_options("SHELL:--param ggc-min-heapsize=900000")
endif()
if(GLOMAP_EXT_SANITIZE)
  set(keep_symbols NOSTRIP)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
endif()

# Further arguments are options for the compiler.
function(configure_target name)
  target_include_directories(${name} PRIVATE glomap_ext/src)
  target_include_directories(${name} SYSTEM PRIVATE "${eigen_prefix}/include/eigen3")
  # With one alignment, Eigen's types are the same whatever the vector instructions.
  target_compile_definitions(${name} PRIVATE
    EIGEN_MPL2_ONLY EIGEN_MAX_ALIGN_BYTES=32 EIGEN_MAX_STATIC_ALIGN_BYTES=32)
  # Nearly every file includes Eigen, which takes seconds to parse.
  target_precompile_headers(${name} PRIVATE <Eigen/Core> <Eigen/Geometry> <algorithm> <vector>)
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE
      -Wall -Wextra -fno-math-errno -ffp-contract=fast -fopenmp-simd ${ARGN})
  endif()
  if(GLOMAP_EXT_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(GLOMAP_EXT_SANITIZE)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
endfunction()

function(add_variant name)
  nanobind_add_module(${name} NOMINSIZE ${keep_symbols} NB_SUPPRESS_WARNINGS NB_DOMAIN ${name}
    ${vector_sources})
  configure_target(${name} ${ARGN})
  target_compile_definitions(${name} PRIVATE GLOMAP_EXT_MODULE=${name})
  target_link_libraries(${name} PRIVATE shared Threads::Threads)
endfunction()

add_library(shared STATIC ${shared_sources})
set_target_properties(shared PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
configure_target(shared -O2)
# The bindings use the same templates, so they are compiled as one file.
file(GLOB bindings glomap_ext/src/bindings/*_bindings.cc)
set_source_files_properties(${bindings} PROPERTIES UNITY_GROUP bindings)
set_target_properties(shared PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)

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
target_link_libraries(shared PRIVATE nanobind-static)
set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
