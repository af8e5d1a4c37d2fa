#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace eppgate::test {

std::string command(const std::string& verb_markup, const std::string& transaction = "test-1");
// In `inside`, ~ stands for the object's prefix.
std::string object_command(const std::string& object, const std::string& verb, std::string inside,
                           const std::string& transaction = "test-1");
std::string check(const std::vector<std::string>& names = {"a.test"}, const std::string& transaction = "test-1");
std::string create(const std::string& name = "a.test", const std::string& transaction = "test-1",
                   const std::string& more = {});
std::string login(const std::string& id = "ClientX", const std::string& password = "right-pass1",
                  const std::string& new_password = {}, const std::string& transaction = "test-1");
std::string response(int code, const std::string& transaction, const std::string& server_transaction = "backend-1",
                     const std::string& more = {});
std::string greeting();
std::string replaced(std::string text, const std::string& from, const std::string& to);

// Frames of our own that use most of XML and of the core grammars.
std::vector<std::string> own_samples();

// The outside corpus. The path is empty, and so are the lists, where EPPGATE_CORPUS is not set.
std::filesystem::path corpus_path();
struct CorpusFrame {
  std::string path;
  std::string kind;
  bool well_formed = false;
  bool only_ietf = false;
  bool valid = false;
  std::string text;
};
const std::vector<CorpusFrame>& corpus_frames();

// The number in an environment variable, for running a seeded test longer.
std::size_t setting(const char* name, std::size_t otherwise);

class TemporaryFolder {
 public:
  TemporaryFolder();
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder();

  void write(const std::string& name, std::string_view text) const;

  const std::filesystem::path path;
};

}  // namespace eppgate::test
