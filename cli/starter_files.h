#pragma once

#include <filesystem>
#include <string>

namespace eppgate::cli {

inline constexpr const char* kTrialRegistrar = "ClientX";
inline constexpr const char* kTrialPassword = "sandbox-pass";

// Refuses to replace a file.
void write_new_file(const std::filesystem::path& path, std::string_view text, bool secret = false);

// Writes a throw-away CA's certificate, a certificate for localhost, and a registrar's certificate, password and
// first command. The CA's key is not kept. Returns the fingerprint of the registrar's certificate.
std::string write_trial_files(const std::filesystem::path& folder);

// The command line that sends that first command.
std::string trial_command(const std::filesystem::path& folder, const std::string& server);
// Quoted, if a shell needs that.
std::string shell_word(const std::string& text);

}  // namespace eppgate::cli
