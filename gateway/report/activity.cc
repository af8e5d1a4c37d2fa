#include "gateway/report/activity.h"

#include <algorithm>
#include <utility>

#include <fmt/format.h>

#include "gateway/epp/mask.h"

namespace eppgate::report {
namespace {

using epp::Object;
using epp::Verb;

constexpr std::size_t kRememberedMerges = std::size_t{1} << 18;

struct Column {
  std::string_view name;
  Object object;
  Verb verb;
  std::string_view operation;  // of a transfer or a restore
};

constexpr std::array<Column, Activity::kColumns> kActivityColumns{{
    {"srs-dom-check", Object::domain, Verb::check},
    {"srs-dom-create", Object::domain, Verb::create},
    {"srs-dom-delete", Object::domain, Verb::remove},
    {"srs-dom-info", Object::domain, Verb::info},
    {"srs-dom-renew", Object::domain, Verb::renew},
    {"srs-dom-rgp-restore-report", Object::domain, Verb::update, "report"},
    {"srs-dom-rgp-restore-request", Object::domain, Verb::update, "request"},
    {"srs-dom-transfer-approve", Object::domain, Verb::transfer, "approve"},
    {"srs-dom-transfer-cancel", Object::domain, Verb::transfer, "cancel"},
    {"srs-dom-transfer-query", Object::domain, Verb::transfer, "query"},
    {"srs-dom-transfer-reject", Object::domain, Verb::transfer, "reject"},
    {"srs-dom-transfer-request", Object::domain, Verb::transfer, "request"},
    {"srs-dom-update", Object::domain, Verb::update},
    {"srs-host-check", Object::host, Verb::check},
    {"srs-host-create", Object::host, Verb::create},
    {"srs-host-delete", Object::host, Verb::remove},
    {"srs-host-info", Object::host, Verb::info},
    {"srs-host-update", Object::host, Verb::update},
    {"srs-cont-check", Object::contact, Verb::check},
    {"srs-cont-create", Object::contact, Verb::create},
    {"srs-cont-delete", Object::contact, Verb::remove},
    {"srs-cont-info", Object::contact, Verb::info},
    {"srs-cont-transfer-approve", Object::contact, Verb::transfer, "approve"},
    {"srs-cont-transfer-cancel", Object::contact, Verb::transfer, "cancel"},
    {"srs-cont-transfer-query", Object::contact, Verb::transfer, "query"},
    {"srs-cont-transfer-reject", Object::contact, Verb::transfer, "reject"},
    {"srs-cont-transfer-request", Object::contact, Verb::transfer, "request"},
    {"srs-cont-update", Object::contact, Verb::update},
}};

const Column* column_of(const Record& record) {
  const bool creates_domain = record.object == Object::idn && record.verb == Verb::create;
  const Object object = creates_domain ? Object::domain : record.object;
  std::string_view operation;
  if (record.verb == Verb::transfer) operation = record.operation;
  if (record.verb == Verb::update && object == Object::domain && record.restore != "none") operation = record.restore;
  const auto* found = std::ranges::find_if(kActivityColumns, [&](const Column& column) {
    return column.object == object && column.verb == record.verb && column.operation == operation;
  });
  return found == kActivityColumns.end() ? nullptr : found;
}

}  // namespace

Activity::Activity(Selection selection, bool only_unseen, bool by_registrar)
    : selection_(std::move(selection)),
      only_unseen_(only_unseen),
      counts_(by_registrar),
      recent_merges_(only_unseen ? kRememberedMerges : 0) {}

bool Activity::note_merged(std::string_view transaction) {
  const std::size_t hash = std::hash<std::string_view>()(transaction);
  return std::exchange(recent_merges_[hash % kRememberedMerges], hash) == hash;
}

void Activity::add(const Record& record) {
  if (!selection_.has_month(record) || !selection_.has_pool(record)) return;
  const Column* column = column_of(record);
  if (column == nullptr) return;
  if (!selection_.has_tld(record)) {
    const auto is_masked = [](std::string_view name) { return name.find(epp::kMask) != std::string_view::npos; };
    const auto has_dot = [](std::string_view name) { return name.find('.') != std::string_view::npos; };
    if (!record.has_tlds && std::ranges::any_of(record.names, is_masked)) {
      ++old_masked_;
    } else if (record.tlds.empty() && std::ranges::none_of(record.names, has_dot)) {
      ++without_tld_;
    }
    return;
  }
  if (record.is_unknown) {
    ++unanswered_;
    return;
  }
  if (only_unseen_) {
    const bool is_merged = !record.merged_transaction.empty();
    if (is_merged ? !note_merged(record.merged_transaction) : !record.backends.empty()) return;
  }
  ++counts_.of(record.registrar)[static_cast<std::size_t>(column - kActivityColumns.begin())];
  if (!record.is_of_domain()) ++of_hosts_and_contacts_;
  if (record.is_of_domain() && record.verb == Verb::update && record.restore.empty()) ++old_updates_;
}

Table Activity::table() const {
  Table table{{counts_.new_row("registrar")}};
  for (const Column& column : kActivityColumns) table.rows[0].emplace_back(column.name);
  for (const auto& [registrar, counts] : counts_.all()) {
    auto& row = table.rows.emplace_back(counts_.new_row(registrar));
    for (const std::uint64_t count : counts) row.push_back(std::to_string(count));
  }
  const auto note_if = [&](std::uint64_t count, const std::string& text) {
    if (count != 0) table.notes.push_back(fmt::format("{}: {}", text, count));
  };
  note_if(old_updates_,
          "warning: release 1.0.0 did not record restores, so any among its domain updates count as srs-dom-update; "
          "its updates");
  note_if(old_masked_,
          "warning: release 1.0.0 did not record the TLDs of masked names; its commands that are left out, since their "
          "names do not show this one");
  note_if(unanswered_, "left out, since they were never answered");
  note_if(without_tld_, "left out, since they are for domains but name no TLD");
  if (selection_.pools.empty())
    note_if(of_hosts_and_contacts_, "counted under any TLD, since they are for hosts or contacts (see --pool)");
  return table;
}

}  // namespace eppgate::report
