# The standard library's headers are most of what a small folder compiles, so all targets share one compiled copy.
file(CONFIGURE OUTPUT precompiled.cc CONTENT "")
add_library(precompiled OBJECT ${CMAKE_BINARY_DIR}/precompiled.cc)
set(common_definitions FMT_SHARED _FILE_OFFSET_BITS=64) # some libraries set these, and a copy fits only if all agree
target_compile_definitions(precompiled PRIVATE ${common_definitions})
target_precompile_headers(precompiled PRIVATE <algorithm> <any> <array> <atomic> <charconv> <chrono> <deque> <filesystem>
                          <functional> <list> <map> <memory> <mutex> <optional> <random> <ranges> <set> <span> <sstream>
                          <string> <thread> <unordered_map> <vector> <fmt/format.h>)

get_property(parts GLOBAL PROPERTY EPPGATE_PARTS)
foreach(target IN LISTS parts ITEMS test_support simulation)
  target_compile_definitions(${target} PRIVATE ${common_definitions})
  target_precompile_headers(${target} REUSE_FROM precompiled)
endforeach()
# The server is the largest part, and its subfolders change apart.
get_target_property(server_sources server SOURCES)
set_target_properties(server PROPERTIES UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS server_sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME group)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()

foreach(target eppgate simulation_test unit_tests)
  target_link_options(${target} PRIVATE -fuse-ld=mold)
endforeach()
