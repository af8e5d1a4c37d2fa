#include "gateway/report/table.h"

#include "gateway/telemetry/json.h"
#include "gateway/xml/characters.h"

namespace eppgate::report {

std::string text_cell(std::string_view text) {
  std::string cell;
  telemetry::append_printable(cell, text);
  const bool is_plain = cell.empty() || xml::is_letter(cell[0]) || cell[0] == '(';
  return is_plain ? cell : '\'' + cell;
}

std::string csv_of(const Table& table) {
  std::string csv;
  for (const std::vector<std::string>& row : table.rows) {
    for (const std::string& cell : row) {
      // Some spreadsheets cut at a semicolon too.
      const bool needs_quotes = cell.find_first_of("\",; ") != std::string::npos;
      if (&cell != &row.front()) csv += ',';
      if (needs_quotes) csv += '"';
      for (const char c : cell) csv.append(c == '"' ? 2 : 1, c);
      if (needs_quotes) csv += '"';
    }
    csv += "\r\n";
  }
  return csv;
}

}  // namespace eppgate::report
