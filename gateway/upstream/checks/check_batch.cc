#include "gateway/upstream/checks/check_batch.h"

#include <algorithm>

#include "gateway/upstream/checks/merged_reply.h"
#include "gateway/xml/characters.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMostLookedAt = 1024;

bool may_merge(const Request& request) { return request.check && request.attempts == 0; }

}  // namespace

std::unique_ptr<CheckBatch> CheckBatch::gather(std::span<Request* const> waiting, std::size_t most_names) {
  if (waiting.size() < 2 || !may_merge(*waiting.front())) return nullptr;
  auto batch = std::make_unique<CheckBatch>();
  if (!batch->add(*waiting.front(), most_names)) return nullptr;
  const MergeableCheck::Markup& markup = waiting.front()->check->markup;
  for (Request* request : waiting.subspan(1, std::min(waiting.size() - 1, kMostLookedAt))) {
    if (may_merge(*request) && request->check->markup == markup) batch->add(*request, most_names);
  }
  if (batch->members_.size() < 2) return nullptr;
  batch->seal();
  return batch;
}

// A registry may treat another spelling differently, yet echo both alike, so they never travel together.
bool CheckBatch::add(Request& request, std::size_t most_names) {
  const std::size_t before = names_.size();
  for (const std::string& name : request.check->names) {
    const auto known =
        std::ranges::find_if(names_, [&](const std::string& each) { return xml::equal_ignoring_case(each, name); });
    if (known == names_.end() ? names_.size() == most_names : *known != name) {
      names_.resize(before);
      return false;
    }
    if (known == names_.end()) names_.push_back(name);
  }
  members_.push_back(&request);
  return true;
}

// The first member's turn pays for the time of all.
void CheckBatch::seal() {
  Request& first = *members_.front();
  if (!first.message.transaction.empty()) transaction_ = epp::fresh_transaction("eppgate-merged");
  merged_.bytes = write_check(first.check->markup, names_, transaction_);
  merged_.prepare({merged_.bytes, epp::Verb::check, epp::Class::query, transaction_});
  merged_.turn = std::move(first.turn);
  if (merged_.turn) merged_.turn->count_more(members_.size() - 1);
  for (Request* member : members_) {
    member->turn.reset();
    member->batch = this;
  }
}

void CheckBatch::forget(Request& member) {
  std::erase(members_, &member);
  member.batch = nullptr;
}

std::string_view CheckBatch::disband() {
  for (Request* member : members_) {
    member->batch = nullptr;
    member->backend = merged_.backend;
    member->backend_time += merged_.backend_time;
  }
  if (merged_.outcome != Outcome::replied || merged_.code != epp::Code::ok) return {};
  const MergedReply reply(merged_.reply, names_);
  std::string_view objection = reply.objection();
  if (!objection.empty()) return objection;
  for (std::size_t i = 0; i < members_.size(); ++i) {
    Request& member = *members_[i];
    auto part = reply.part_for(member.check->names, member.message.transaction, i + 1);
    if (!part) {
      objection = "leaves out a name";
      continue;
    }
    member.reply = std::move(*part);
    member.outcome = Outcome::replied;
    member.code = epp::Code::ok;
    member.merged_as = {transaction_, reply.server_transaction()};
  }
  return objection;
}

}  // namespace eppgate::upstream
