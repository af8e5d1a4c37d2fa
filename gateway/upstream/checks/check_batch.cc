#include "gateway/upstream/checks/check_batch.h"

#include <algorithm>

#include "gateway/epp/transaction.h"
#include "gateway/upstream/checks/mergeable_check.h"
#include "gateway/upstream/checks/merged_reply.h"
#include "gateway/xml/characters.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMostLookedAt = 1024;

bool may_merge(const UpstreamRequest& request) { return request.check() != nullptr && request.attempts() == 0; }

}  // namespace

std::unique_ptr<CheckBatch> CheckBatch::gather(RequestQueue& waiting, std::size_t most_names) {
  if (waiting.size() < 2 || !may_merge(waiting.front())) return nullptr;
  auto batch = std::make_unique<CheckBatch>();
  if (!batch->add(waiting.front(), most_names)) return nullptr;
  const MergeableCheck::Markup& markup = waiting.front().check()->markup;
  std::size_t looked_at = 0;
  for (auto next = std::next(waiting.begin()); next != waiting.end() && looked_at < kMostLookedAt;
       ++next, ++looked_at) {
    if (may_merge(*next) && next->check()->markup == markup) batch->add(*next, most_names);
  }
  if (batch->members_.size() < 2) return nullptr;
  batch->seal();
  return batch;
}

// A registry may treat another spelling differently, yet echo both alike, so they never travel together.
bool CheckBatch::add(UpstreamRequest& request, std::size_t most_names) {
  const std::size_t before = names_.size();
  for (const std::string& name : request.check()->names) {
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
  UpstreamRequest& first = *members_.front();
  if (!first.message().transaction.empty()) transaction_ = epp::fresh_transaction("eppgate-merged");
  frame_ = write_check(first.check()->markup, names_, transaction_);
  merged_.prepare({frame_, epp::Verb::check, epp::Class::query, transaction_}, nullptr);
  std::unique_ptr<InFlightPermit> permit = first.exchange_permit(nullptr);
  if (permit) permit->count_more(members_.size() - 1);
  merged_.exchange_permit(std::move(permit));
  for (UpstreamRequest* member : members_) member->on_merged(*this);
}

std::string_view CheckBatch::disband() {
  const RequestResult& result = merged_.result();
  std::optional<MergedReply> reply;
  if (result.outcome == Outcome::replied && result.code == epp::Code::ok) reply.emplace(result.reply, names_);
  std::string_view objection = reply ? reply->objection() : "";
  const bool has_parts = reply && objection.empty();
  std::size_t number = 0;
  for (UpstreamRequest* member : std::exchange(members_, {})) {
    std::optional<std::string> part;
    if (has_parts) part = reply->part_for(member->check()->names, member->message().transaction, ++number);
    if (has_parts && !part) objection = "leaves out a name";
    auto ids = part ? std::make_unique<UpstreamRequest::TransactionIds>(
                          UpstreamRequest::TransactionIds{transaction_, reply->server_transaction()})
                    : nullptr;
    member->on_merged_check_ended(merged_, std::move(part).value_or(""), std::move(ids));
  }
  return objection;
}

}  // namespace eppgate::upstream
