#include "gateway/server/lifecycle/ledger_link.h"

#include <iomanip>
#include <sstream>
#include <utility>

#include "gateway/net/stream.h"

namespace eppgate::server {
namespace {

// One release writes these lines and a later one reads them, so one that starts with an unknown word is skipped.
constexpr std::string_view kAsk = "ask";  // a release that does not know the link is sent nothing
constexpr std::string_view kAccount = "account";
constexpr std::string_view kCaughtUp = "caught-up";

constexpr core::Duration kBetweenChanges = std::chrono::milliseconds(2);
constexpr std::size_t kLargestBacklog = std::size_t{1} << 20;

}  // namespace

LedgerLink::LedgerLink(net::Loop& loop, core::Descriptor socket, policy::Ledger& ledger, End end)
    : Task(loop.scheduler()),
      ledger_(ledger),
      wire_(net::Stream::as_wire(std::make_unique<net::Stream>(loop, std::move(socket)))) {
  wire_->set_reader(*this);
  if (end == End::new_process) wire_->output().append(kAsk).append("\n");
}

LedgerLink::~LedgerLink() { stop_sharing(); }

void LedgerLink::run() {
  if (!is_sharing_) return;
  if (wire_->backlog() < kLargestBacklog) send_changes();
  wake_by(now() + kBetweenChanges);
}

void LedgerLink::send_changes() {
  if (!is_sharing_) return;
  for (const auto& account : ledger_.take_changes()) send(*account, false);
}

void LedgerLink::send(policy::Account& account, bool is_whole) {
  std::ostringstream line;
  line << kAccount << ' ' << std::quoted(account.limit) << ' ' << std::quoted(account.key);
  account.write_news(line, is_whole);
  wire_->output().append(line.view()).append("\n");
}

void LedgerLink::on_bytes(std::string_view bytes) {
  input_.append(bytes);
  std::size_t from = 0;
  for (std::size_t end = input_.find('\n'); end != std::string::npos; end = input_.find('\n', from)) {
    take_line(input_.substr(from, end - from));
    from = end + 1;
  }
  input_.erase(0, from);
}

void LedgerLink::take_line(const std::string& line) {
  std::istringstream words(line);
  std::string word;
  std::string limit;
  std::string key;
  words >> word;
  if (word == kAccount && words >> std::quoted(limit) >> std::quoted(key))
    ledger_.book(limit).account(key)->read_news(words, scheduler());
  if (word != kAsk && word != kCaughtUp) return;
  ledger_.keep_changes(true);
  is_sharing_ = has_caught_up_ = true;
  wake();
  if (word != kAsk) return;
  for (const auto& account : ledger_.accounts_of({})) {
    if (account->fleet_wide) send(*account, true);
  }
  wire_->output().append(kCaughtUp).append("\n");
}

void LedgerLink::on_end(std::string_view /*error*/) {
  has_caught_up_ = true;
  stop_sharing();
}

void LedgerLink::stop_sharing() {
  if (!std::exchange(is_sharing_, false)) return;
  ledger_.keep_changes(false);
  for (const auto& account : ledger_.accounts_of({})) account->forget_other_process();
}

}  // namespace eppgate::server
