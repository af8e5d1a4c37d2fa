#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace eppgate::xml {

enum class InstructionSet : std::uint8_t { portable, sse2, avx2, neon };

// What this processor can run, slowest first.
std::vector<InstructionSet> supported_instruction_sets();
InstructionSet best_instruction_set();

// One bit for each of 64 bytes.
struct Block {
  std::uint64_t markup;     // < & ] " '
  std::uint64_t space;      // space, tab, LF and CR
  std::uint64_t name_stop;  // anything but ASCII letters, digits and _ - .

  bool operator==(const Block&) const = default;
};

inline constexpr std::size_t kBlockBytes = 64;

// Fills text.size() / kBlockBytes + 1 blocks. Bytes past the end count as '<', so that every search stops.
// Returns whether the text holds only printable ASCII and blank space.
bool classify(InstructionSet set, std::string_view text, Block* blocks);

}  // namespace eppgate::xml
