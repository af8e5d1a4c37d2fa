#include "gateway/xml/blocks.h"

#include <algorithm>
#include <array>

#ifdef __x86_64__
#include <immintrin.h>
#endif
#ifdef __AARCH64EL__
#include <arm_neon.h>
#endif

#include "gateway/xml/characters.h"

namespace eppgate::xml {
namespace {

bool classify_portable(const char* bytes, std::size_t count, Block* blocks) {
  bool ascii = true;
  for (; count > 0; --count) {
    Block block{};
    for (std::uint64_t bit = 1; bit != 0; bit <<= 1) {
      const char c = *bytes++;
      if (c == '<' || c == '&' || c == ']' || c == '"' || c == '\'') block.markup |= bit;
      if (is_space(c)) block.space |= bit;
      if (!is_letter(c) && !is_digit(c) && c != '_' && c != '-' && c != '.') block.name_stop |= bit;
      if (static_cast<signed char>(c) < ' ' && !is_space(c)) ascii = false;
    }
    *blocks++ = block;
  }
  return ascii;
}

#ifdef __x86_64__

bool classify_sse2(const char* bytes, std::size_t count, Block* blocks) {
  __m128i unusual = _mm_setzero_si128();
  for (; count > 0; --count) {
    Block block{};
    for (unsigned shift = 0; shift < kBlockBytes; shift += 16, bytes += 16) {
      const __m128i in = _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes));
      const auto is = [in](char c) { return _mm_cmpeq_epi8(in, _mm_set1_epi8(c)); };
      const auto between = [](__m128i value, char below, char above) {
        return _mm_cmpgt_epi8(value, _mm_set1_epi8(below)) & _mm_cmplt_epi8(value, _mm_set1_epi8(above));
      };
      const auto bits = [shift](__m128i mask) { return static_cast<std::uint64_t>(_mm_movemask_epi8(mask)) << shift; };
      const __m128i space = is(' ') | is('\t') | is('\n') | is('\r');
      const __m128i letter = between(in | _mm_set1_epi8(0x20), 'a' - 1, 'z' + 1);
      block.markup |= bits(is('<') | is('&') | is(']') | is('"') | is('\''));
      block.space |= bits(space);
      block.name_stop |= bits(~(letter | between(in, '0' - 1, '9' + 1) | is('_') | is('-') | is('.')));
      unusual |= _mm_andnot_si128(space, _mm_cmplt_epi8(in, _mm_set1_epi8(' ')));
    }
    *blocks++ = block;
  }
  return _mm_movemask_epi8(unusual) == 0;
}

[[gnu::target("avx2")]] std::uint64_t bits(__m256i mask) {
  return static_cast<std::uint32_t>(_mm256_movemask_epi8(mask));
}

[[gnu::target("avx2")]] __m256i lookup(__m128i table, __m256i index) {
  return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), index);
}

// A byte is in a small set if a table indexed by its low four bits gives the byte back.
[[gnu::target("avx2")]] bool classify_avx2(const char* bytes, std::size_t count, Block* blocks) {
  const __m128i spaces = _mm_setr_epi8(' ', 0, 0, 0, 0, 0, 0, 0, 0, '\t', '\n', 0, 0, '\r', 0, 0);
  const __m128i markup = _mm_setr_epi8(1, 0, '"', 0, 0, 0, '&', '\'', 0, 0, 0, 0, '<', ']', 0, 0);
  // Name bytes by row: bit 0 is 0x2_, bit 1 is 0x3_, bit 2 is 0x4_ and 0x6_, bit 3 is 0x5_, bit 4 is 0x7_.
  const __m128i rows = _mm_setr_epi8(0, 0, 1, 2, 4, 8, 4, 16, 0, 0, 0, 0, 0, 0, 0, 0);
  const __m128i columns = _mm_setr_epi8(26, 30, 30, 30, 30, 30, 30, 30, 30, 30, 28, 4, 4, 5, 5, 12);
  __m256i unusual = _mm256_setzero_si256();
  for (; count > 0; --count) {
    Block block{};
    for (unsigned shift = 0; shift < kBlockBytes; shift += 32, bytes += 32) {
      const __m256i in = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(bytes));
      const __m256i space = _mm256_cmpeq_epi8(in, lookup(spaces, in));
      const __m256i row = lookup(rows, _mm256_srli_epi16(in, 4) & _mm256_set1_epi8(0x0f));
      block.markup |= bits(_mm256_cmpeq_epi8(in, lookup(markup, in))) << shift;
      block.space |= bits(space) << shift;
      block.name_stop |= bits(_mm256_cmpeq_epi8(row & lookup(columns, in), _mm256_setzero_si256())) << shift;
      unusual |= _mm256_andnot_si256(space, _mm256_cmpgt_epi8(_mm256_set1_epi8(' '), in));
    }
    *blocks++ = block;
  }
  return bits(unusual) == 0;
}

#endif

#ifdef __AARCH64EL__

// NEON cannot gather one bit a byte, so each byte keeps the bit of its place, and neighbours are added up.
std::uint64_t bits(const uint8x16x4_t& masks) {
  const uint8x16_t places = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
  const uint8x16_t quads = vpaddq_u8(vpaddq_u8(masks.val[0] & places, masks.val[1] & places),
                                     vpaddq_u8(masks.val[2] & places, masks.val[3] & places));
  return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(quads, quads)), 0);
}

bool classify_neon(const char* bytes, std::size_t count, Block* blocks) {
  uint8x16_t unusual = vdupq_n_u8(0);
  for (; count > 0; --count) {
    uint8x16x4_t markup;
    uint8x16x4_t space;
    uint8x16x4_t name;
    for (std::size_t part = 0; part < 4; ++part, bytes += 16) {
      const uint8x16_t in = vld1q_u8(reinterpret_cast<const std::uint8_t*>(bytes));
      const auto is = [in](std::uint8_t c) { return vceqq_u8(in, vdupq_n_u8(c)); };
      const auto within = [](uint8x16_t value, std::uint8_t first, std::uint8_t last) {
        return vcgeq_u8(value, vdupq_n_u8(first)) & vcleq_u8(value, vdupq_n_u8(last));
      };
      markup.val[part] = is('<') | is('&') | is(']') | is('"') | is('\'');
      space.val[part] = is(' ') | is('\t') | is('\n') | is('\r');
      name.val[part] = within(in | vdupq_n_u8(0x20), 'a', 'z') | within(in, '0', '9') | is('_') | is('-') | is('.');
      unusual |= ~(within(in, ' ', 0x7F) | space.val[part]);
    }
    *blocks++ = {bits(markup), bits(space), ~bits(name)};
  }
  return vmaxvq_u8(unusual) == 0;
}

#endif

bool classify_blocks([[maybe_unused]] InstructionSet set, const char* bytes, std::size_t count, Block* blocks) {
#ifdef __x86_64__
  if (set == InstructionSet::avx2) return classify_avx2(bytes, count, blocks);
  if (set == InstructionSet::sse2) return classify_sse2(bytes, count, blocks);
#endif
#ifdef __AARCH64EL__
  if (set == InstructionSet::neon) return classify_neon(bytes, count, blocks);
#endif
  return classify_portable(bytes, count, blocks);
}

}  // namespace

std::vector<InstructionSet> supported_instruction_sets() {
  std::vector<InstructionSet> sets{InstructionSet::portable};
#ifdef __x86_64__
  sets.push_back(InstructionSet::sse2);
  if (__builtin_cpu_supports("avx2")) sets.push_back(InstructionSet::avx2);
#endif
#ifdef __AARCH64EL__
  sets.push_back(InstructionSet::neon);
#endif
  return sets;
}

InstructionSet best_instruction_set() {
  static const InstructionSet best = supported_instruction_sets().back();
  return best;
}

bool classify(InstructionSet set, std::string_view text, Block* blocks) {
  const std::size_t whole = text.size() / kBlockBytes;
  std::array<char, kBlockBytes> tail;
  tail.fill('<');
  std::ranges::copy(text.substr(whole * kBlockBytes), tail.begin());
  const bool ascii = classify_blocks(set, text.data(), whole, blocks);
  return classify_blocks(set, tail.data(), 1, blocks + whole) && ascii;
}

}  // namespace eppgate::xml
