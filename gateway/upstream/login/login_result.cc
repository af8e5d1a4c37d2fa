#include "gateway/upstream/login/login_result.h"

#include <algorithm>
#include <cctype>

#include "gateway/epp/reply_reader.h"

namespace eppgate::upstream {
namespace {

using Evidence = CredentialStore::Evidence;

// .ee answers 2501 both to a wrong password and to one session too many, and only its words tell which.
LoginVerdict classify_2501(std::string_view reply, Evidence evidence) {
  std::string words = epp::find_text(reply, "msg") + ' ' + epp::find_text(reply, "reason");
  std::ranges::transform(words, words.begin(), [](unsigned char c) { return static_cast<char>(std::tolower(c)); });
  const auto mentions = [&](std::initializer_list<std::string_view> hints) {
    return std::ranges::any_of(hints, [&](std::string_view hint) { return words.find(hint) != std::string::npos; });
  };
  if (mentions({"connection limit", "session limit", "sessions", "connections"})) return {LoginResult::full};
  if (mentions({"password", "credentials", "user", "certificate", "locked", "whitelist", "attempts"}) ||
      evidence == Evidence::other_password)
    return {LoginResult::bad_credentials};
  return {LoginResult::full, true};
}

}  // namespace

LoginVerdict classify_login(const RequestResult& login, Evidence evidence, bool has_sessions) {
  if (login.outcome == Outcome::unknown) {
    const bool hung_up = login.loss != Loss::timed_out;
    if (hung_up && has_sessions && evidence == Evidence::same_password) return {LoginResult::full, true};
    return {LoginResult::lost};
  }
  if (login.code == epp::Code::session_limit) return {LoginResult::full};
  if (login.outcome != Outcome::replied) return {LoginResult::trouble};
  if (login.code == epp::Code::authentication_closing) return classify_2501(login.reply, evidence);
  if (refuses_credentials(login.code)) return {LoginResult::bad_credentials};
  return {epp::is_success(login.code) && !login.ends_session ? LoginResult::accepted : LoginResult::trouble};
}

bool is_unexplained(const RequestResult& login, const LoginVerdict& verdict) {
  return login.outcome == Outcome::unknown ? login.loss != Loss::timed_out : verdict.is_guess;
}

}  // namespace eppgate::upstream
