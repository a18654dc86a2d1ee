cmake_minimum_required(VERSION 3.18...3.31)
project(bpsf_cpu LANGUAGES CXX)

option(BPSF_SANITIZE "Build with the address and undefined-behaviour sanitisers" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The CPU engine uses vector types and needs GCC or Clang. On Windows, use WSL.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# A top-level module, so that it is found whether bpsf_gpu comes from a checkout or from a wheel.
nanobind_add_module(_bpsf_cpu NOMINSIZE NOSTRIP
  kernels/cpu/bindings.cc kernels/cpu/choice.cc kernels/cpu/engine.cc kernels/cpu/flip_chains.cc kernels/cpu/lanes.cc
  kernels/cpu/prior_map.cc kernels/cpu/problem.cc kernels/cpu/searcher.cc kernels/cpu/single_shot_bp.cc
  kernels/cpu/stream.cc kernels/cpu/trial_lanes.cc kernels/cpu/worker.cc)
target_link_libraries(_bpsf_cpu PRIVATE Threads::Threads)

set(flags -Wall -Wextra -Wno-psabi -fwrapv)
if(BPSF_SANITIZE)
  list(APPEND flags -Og -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_link_options(_bpsf_cpu PRIVATE -fsanitize=address,undefined)
endif()
target_compile_options(_bpsf_cpu PRIVATE ${flags})

# Only sweep.cc and search.cc are built for a particular instruction set; engine.cc chooses at run time.
function(add_sweep name lanes bits)
  add_library(sweep_${name} OBJECT kernels/cpu/sweep.cc)
  target_compile_definitions(sweep_${name} PRIVATE BPSF_KERNELS=${name}_kernels BPSF_LANES=${lanes} BPSF_BITS=${bits})
  target_compile_options(sweep_${name} PRIVATE ${flags} ${ARGN})
  target_link_libraries(_bpsf_cpu PRIVATE sweep_${name})
endfunction()

function(add_search name)
  add_library(search_${name} OBJECT kernels/cpu/search.cc)
  target_compile_definitions(search_${name} PRIVATE BPSF_SEARCH=${name}_search)
  target_compile_options(search_${name} PRIVATE ${flags} ${ARGN})
  target_link_libraries(_bpsf_cpu PRIVATE search_${name})
endfunction()

add_search(portable)
add_sweep(portable 8 16)
add_sweep(portable_int8 16 8)
# Only tests use these two, and optimising them fully would double the build's time.
add_sweep(portable32 32 16 -Og)
add_sweep(portable32_int8 32 8 -Og)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_search(avx2 -mavx2 -mbmi -mbmi2 -mpopcnt)
  add_sweep(avx2 16 16 -mavx2)
  add_sweep(avx2_int8 32 8 -mavx2)
  add_sweep(avx512 32 16 -mavx512bw)
endif()

install(TARGETS _bpsf_cpu LIBRARY DESTINATION .)
install(DIRECTORY kernels/cuda kernels/search DESTINATION bpsf_gpu/backends/cuda/kernels)
