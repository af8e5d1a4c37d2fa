#include "config/included_files.h"

#include <algorithm>
#include <array>
#include <memory>

#include <glob.h>

#include "config/yaml.h"

namespace eppgate::config {
namespace {

constexpr auto kSections = std::to_array<std::string_view>({"filters", "registrars", "sessions"});
constexpr std::string_view kWildcards = "*?[";

// A bare word among filters is one that needs no settings.
bool names_files(const Node& item, const std::string& section) {
  return item.is_scalar() && (section != "filters" || item.text().find_first_of("/.*") != std::string::npos);
}

bool is_glob(const Node& item) {
  std::error_code ignored;
  return item.text().find_first_of(kWildcards) != std::string::npos &&
         !std::filesystem::exists(item.file().path, ignored);
}

std::vector<File> files_matching(const Node& item) {
  std::string folder;
  for (const char c : std::filesystem::path(item.position().file).parent_path().string())
    folder += c == '\\' || kWildcards.find(c) != std::string_view::npos ? std::string{'\\', c} : std::string{c};
  const std::filesystem::path pattern = std::filesystem::path(folder) / item.text();
  // A folder that cannot be read must not pass for an empty one.
  const auto is_fatal = [](const char*, int error) { return error == ENOENT || error == ENOTDIR ? 0 : 1; };
  glob_t found{};
  const std::unique_ptr<glob_t, void (*)(glob_t*)> owner(&found, globfree);
  // NOLINTNEXTLINE(concurrency-mt-unsafe): that concerns only the expansion of ~
  const int outcome = glob(pattern.c_str(), GLOB_MARK, is_fatal, &found);
  if (outcome != 0 && outcome != GLOB_NOMATCH) item.fail("cannot read the folder of " + item.file().path.string());
  std::vector<File> files;
  for (const std::string_view path : std::span(found.gl_pathv, found.gl_pathc)) {
    if (!path.ends_with('/')) files.push_back({path, item.position()});
  }
  if (files.empty()) item.warn("no file matches " + item.file().path.string());
  return files;
}

bool has_same_value(const Node& a, const Node& b) {
  if (!a.is_scalar() || !b.is_scalar()) return false;
  return a.text() == b.text() || (parse_duration(a.text()) && parse_duration(a.text()) == parse_duration(b.text()));
}

}  // namespace

IncludedFiles::IncludedFiles(const Node& root)
    : position_(root["sessions"].position()), sessions_(root["sessions"].entries()) {
  registrars_ = expand(root.required("registrars"));
  if (registrars_.empty()) root["registrars"].fail("these files list no registrar");
  filters_ = expand(root["filters"]);
  // A policy must not let registrars in unless the operator has said so.
  for (const auto& [path, file] : files_with_sections_) {
    for (const char* section : {"registrars", "filters"}) {
      if (file[section].exists() && std::ranges::count(named_under_[section], path) == 0)
        file[section].warn(std::string("these are ignored, since this file is not named under ") + section);
    }
  }
}

Node IncludedFiles::sessions() const {
  using Data = Node::Data;
  return Node(std::make_shared<Data>(Data{Data::Kind::map, "sessions", position_, position_, {}, sessions_}));
}

std::vector<Node> IncludedFiles::expand(const Node& list) {
  std::vector<Node> entries;
  for (const Node& item : list.list()) {
    if (!names_files(item, list.key())) {
      entries.push_back(item);
      continue;
    }
    const bool is_many = is_glob(item);
    for (const File& file : is_many ? files_matching(item) : std::vector{item.file()}) {
      const std::vector<Node> more = read(file, list.key());
      if (more.empty() && !is_many && list.key() == "registrars") item.fail("this file lists no registrar");
      if (more.empty()) item.warn(file.path.string() + " lists no " + list.key());
      for (const Node& entry : more) {
        if (names_files(entry, list.key())) entry.fail("only the main file may name further files");
      }
      entries.insert(entries.end(), more.begin(), more.end());
    }
  }
  return entries;
}

std::vector<Node> IncludedFiles::read(const File& file, const std::string& section) {
  const Node root = read_yaml(file);
  if (std::ranges::none_of(kSections, [&](std::string_view key) { return root[key].exists(); })) return root.list();
  root.only(kSections);
  const std::filesystem::path path = file.path.lexically_normal();
  named_under_[section].push_back(path);
  if (files_with_sections_.emplace(path, root).second) add_sessions(root["sessions"]);
  return root[section].list();
}

void IncludedFiles::add_sessions(const Node& sessions) {
  for (const Node& entry : sessions.entries()) {
    const auto earlier = std::ranges::find(sessions_, entry.key(), &Node::key);
    if (earlier == sessions_.end()) {
      sessions_.push_back(entry);
    } else if (!has_same_value(entry, *earlier)) {
      entry.warn("sessions." + entry.key() + " is ignored here, since " + earlier->position().file + " sets it");
    }
  }
}

}  // namespace eppgate::config
