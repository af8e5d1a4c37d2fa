find_package(LibXml2 REQUIRED)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cc)
add_library(test_support STATIC ${support_sources})
target_link_libraries(test_support PUBLIC session https dialect filters LibXml2::LibXml2)
target_compile_definitions(test_support PUBLIC EPPGATE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/*.cc)
list(FILTER fuzz_sources EXCLUDE REGEX "/main\\.cc$")
add_library(fuzz_targets STATIC ${fuzz_sources})
target_link_libraries(fuzz_targets PUBLIC test_support cli)

if(EPPGATE_FUZZERS)
  add_executable(fuzz fuzz/main.cc)
  target_link_libraries(fuzz PRIVATE fuzz_targets)
  target_link_options(fuzz PRIVATE -fsanitize=fuzzer)
  return()
endif()

find_package(GTest REQUIRED)
file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cc)
list(FILTER unit_sources EXCLUDE REGEX "/allocation_test\\.cc$")
add_executable(unit_tests ${unit_sources})
target_link_libraries(unit_tests PRIVATE fuzz_targets GTest::gmock GTest::gtest_main)
target_compile_options(unit_tests PRIVATE -O0 -Wno-dangling-else)
add_test(NAME unit COMMAND unit_tests --gtest_brief=1)

file(GLOB simulation_sources CONFIGURE_DEPENDS simulation/*.cc)
list(FILTER simulation_sources EXCLUDE REGEX "_test\\.cc$")
add_library(simulation STATIC ${simulation_sources})
target_link_libraries(simulation PUBLIC test_support)
# Only this file includes the gateway's headers, so an edit there rebuilds none of the others.
set_source_files_properties(simulation/gateway_process.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# Apart, because it would link to the unit tests' unoptimised copies of the standard library.
file(GLOB limit_sources CONFIGURE_DEPENDS limits/*.cc)
add_executable(simulation_test simulation/simulation_test.cc ${limit_sources})
target_link_libraries(simulation_test PRIVATE simulation net GTest::gtest_main)
add_test(NAME simulation COMMAND simulation_test --gtest_brief=1)

if(EPPGATE_SANITIZE)
  # Unoptimised code under a sanitizer is some thirty times slower.
  set_tests_properties(unit simulation PROPERTIES ENVIRONMENT "EPPGATE_SEEDS=200;EPPGATE_MUTATIONS=4000")
else()
  # It replaces operator new, as the sanitizers do.
  add_executable(allocation_test unit/allocation_test.cc)
  target_link_libraries(allocation_test PRIVATE test_support cli GTest::gtest_main)
  add_test(NAME allocations COMMAND allocation_test --gtest_brief=1)

  find_package(benchmark REQUIRED)
  add_custom_target(benchmarks)
  foreach(name load canned_backend working_backend validation)
    add_executable(bench_${name} bench/${name}.cc)
    target_link_libraries(bench_${name} PRIVATE test_support cli benchmark::benchmark)
    add_dependencies(benchmarks bench_${name})
  endforeach()
endif()

# Debian's Python modules belong to this interpreter.
add_test(NAME e2e COMMAND /usr/bin/python3 -B -m pytest -q -rs -p no:cacheprovider -n 3 ${CMAKE_CURRENT_SOURCE_DIR}/e2e)
set_tests_properties(e2e PROPERTIES TIMEOUT 1500 ENVIRONMENT
                     "EPPGATE_PROGRAM=$<TARGET_FILE:eppgate>;EPPGATE_SANITIZE=${EPPGATE_SANITIZE};PYTHONDONTWRITEBYTECODE=1")
