#include "gateway/schema/load.h"

#include <algorithm>
#include <fstream>
#include <set>
#include <sstream>
#include <utility>

#include "gateway/schema/compiler.h"
#include "gateway/schema/notation.h"
#include "gateway/schema/xsd_reader.h"

namespace eppgate::schema {
namespace {

namespace fs = std::filesystem;

std::string attribute_of(const XsdNode& node, const std::string& name) {
  return node.attributes.contains(name) ? node.attributes.at(name) : "";
}

class Folder {
 public:
  Model read(const fs::path& folder) {
    std::error_code error;
    std::set<fs::path> files;
    for (const auto& entry : fs::directory_iterator(folder, error)) {
      const fs::path& path = entry.path();
      // Hidden files are editors' and archivers' leftovers.
      if (xml::equal_ignoring_case(path.extension().native(), ".xsd") && !path.filename().native().starts_with('.'))
        files.insert(path);
    }
    if (error) throw std::runtime_error(folder.string() + ": cannot read the schema folder: " + error.message());
    if (files.empty()) throw std::runtime_error(folder.string() + ": the folder holds no .xsd file");

    std::vector<fs::path> without_namespace;
    for (const fs::path& file : files) {
      const std::string uri = attribute_of(document(file), "targetNamespace");
      if (uri.empty()) {
        without_namespace.push_back(file);
      } else {
        add(file, uri);
      }
    }
    for (const fs::path& file : without_namespace) {
      if (!included_.contains(fs::weakly_canonical(file))) add(file, "");
    }
    return std::move(model_);
  }

 private:
  const XsdNode& document(const fs::path& file) {
    const fs::path key = fs::weakly_canonical(file);
    if (const auto known = documents_.find(key); known != documents_.end()) return known->second;
    const std::ifstream in(file, std::ios::binary);
    if (!in) throw std::runtime_error(file.string() + ": cannot read the schema");
    std::ostringstream bytes;
    bytes << in.rdbuf();
    return documents_[key] = read_xsd_document(file.string(), bytes.str());
  }

  void add(const fs::path& file, const std::string& uri) {
    if (!added_.emplace(fs::weakly_canonical(file), uri).second) return;
    const XsdNode& schema = document(file);
    if (uri == kXsdUri) throw LoadError(schema.origin, "XML Schema's own namespace cannot be redefined");
    read_xsd(schema, uri, model_[uri]);
    for (const XsdNode& node : schema.children) {
      if (node.name != "include") continue;
      const std::string location = attribute_of(node, "schemaLocation");
      const fs::path target = file.parent_path() / location;
      if (!fs::is_regular_file(target)) {
        throw LoadError(node.origin,
                        "cannot include '" + location + "': it is not a local file, and nothing is fetched");
      }
      const std::string own = attribute_of(document(target), "targetNamespace");
      if (!own.empty() && own != uri) throw LoadError(node.origin, location + " has another target namespace");
      included_.insert(fs::weakly_canonical(target));
      add(target, uri);
    }
  }

  Model model_;
  std::map<fs::path, XsdNode> documents_;
  std::set<std::pair<fs::path, std::string>> added_;
  std::set<fs::path> included_;
};

const Model& built_in_model() {
  static const Model model = read_notation(built_in_files());
  return model;
}

Module envelope_in(const std::string& uri) {
  std::vector<EmbeddedFile> files(built_in_files().begin(), built_in_files().end());
  EmbeddedFile& core = *std::ranges::find(files, "epp.grammar", &EmbeddedFile::name);
  std::string text(core.text);
  const std::size_t begin = text.find('"') + 1;
  core.text = text.replace(begin, text.find('"', begin) - begin, uri);
  return read_notation(files).at(uri);
}

}  // namespace

std::shared_ptr<const Grammar> load_grammar(const std::vector<fs::path>& folders, const std::string& envelope) {
  const bool own_envelope = !envelope.empty() && !built_in_model().contains(envelope);
  if (folders.empty() && !own_envelope) {
    static const auto built_in = compile(built_in_model(), {});
    return built_in;
  }
  Model loaded;
  for (const fs::path& folder : folders) {
    for (auto& [uri, module] : Folder().read(folder)) loaded[uri] = std::move(module);
  }
  if (own_envelope && !loaded.contains(envelope)) loaded[envelope] = envelope_in(envelope);
  return compile(built_in_model(), loaded);
}

}  // namespace eppgate::schema
