// One libFuzzer program for all targets; EPPGATE_FUZZ_TARGET picks one. With EPPGATE_FUZZ_SEEDS it only writes
// each target's seeds into a folder of that name there.

#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "tests/fuzz/targets.h"

// NOLINTBEGIN(concurrency-mt-unsafe, readability-identifier-naming)
extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* folder = std::getenv("EPPGATE_FUZZ_SEEDS");
  if (folder == nullptr) return 0;
  for (const auto& [name, target] : eppgate::test::fuzz_targets()) {
    const std::filesystem::path own = std::filesystem::path(folder) / name;
    std::filesystem::create_directories(own);
    for (std::size_t i = 0; i < target.seeds.size(); ++i)
      std::ofstream(own / ("seed-" + std::to_string(i)), std::ios::binary) << target.seeds[i];
  }
  std::exit(0);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static const auto run = eppgate::test::fuzz_targets().at(std::getenv("EPPGATE_FUZZ_TARGET")).run;
  run({reinterpret_cast<const char*>(data), size});
  return 0;
}
// NOLINTEND(concurrency-mt-unsafe, readability-identifier-naming)
