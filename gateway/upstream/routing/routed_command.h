#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "gateway/upstream/checks/split_check.h"
#include "gateway/upstream/links/link_pool_set.h"
#include "gateway/upstream/routing/reply_writer.h"
#include "gateway/upstream/routing/routes.h"

namespace eppgate::upstream {

// One command's requests to one or more pools, from routing to the one reply. It is reused, buffers and all.
class RoutedCommand {
 public:
  RoutedCommand() = default;
  RoutedCommand(const RoutedCommand&) = delete;
  RoutedCommand& operator=(const RoutedCommand&) = delete;
  ~RoutedCommand() { reset(); }

  // `message` describes `command` with views that last as long as this operation.
  std::optional<epp::Refusal> plan(const epp::Command& command, const Message& message, const Topology& topology,
                                   const Routes& routes, const Origin& origin, LinkPoolSet& link_pools);
  void dispatch(core::Task& owner);
  // Keeps queries off the replicas for a while, if it is a transform. Until it is done, `owner` is woken to call again.
  void note_write(const LinkPoolSet& link_pools, core::Task& owner);
  // Its session already has a command under way. The log may suggest `pipeline`.
  void note_pipelining_client() const;
  // The client has closed its side, so parts that are held up are dropped.
  void note_silent_sender();
  // Fails the parts that have not left.
  void recall();
  [[nodiscard]] bool done() const;
  Conclusion conclude(std::string& reply, const ReplyWriter& writer);
  void reset();

  // The channel that keeps this command in order with its neighbours, if one does.
  [[nodiscard]] const LinkPool* sole_dedicated_link_pool() const;

  struct Part {
    const Pool* pool = nullptr;
    LinkPool::Handle link_pool;
    LinkPool::Handle fallback;
    bool has_account = false;  // for certain; set for a poll
    Request request;
  };
  [[nodiscard]] std::span<const std::unique_ptr<Part>> parts() const { return {parts_.data(), used_}; }

 private:
  void add_whole(const Pool& pool, const epp::Command& command, const Message& message, LinkPoolSet& link_pools);
  Part& add_part(const Pool& pool, const Message& message, LinkPoolSet& link_pools);
  std::optional<epp::Refusal> plan_keys(const epp::Command& command, const Message& message, const Routes& routes,
                                        const Origin& origin, LinkPoolSet& link_pools);
  std::optional<epp::Refusal> plan_poll(const epp::Command& command, const Message& message, const Topology& topology,
                                        LinkPoolSet& link_pools);
  Conclusion conclude_part(Part& part, std::string& reply, const ReplyWriter& writer,
                           std::optional<std::uint64_t> count = {}) const;
  Conclusion conclude_split(std::string& reply, const ReplyWriter& writer);
  Conclusion conclude_poll(std::string& reply, const ReplyWriter& writer);

  std::vector<std::unique_ptr<Part>> parts_;
  std::size_t used_ = 0;
  const Pool* home_ = nullptr;
  const Pool* untagged_ = nullptr;  // whose message ids need no tag; null while none is tagged
  std::unique_ptr<SplitCheck> split_;
  std::vector<SubjectKey> written_objects_;
  core::Time next_note_at_;
};

}  // namespace eppgate::upstream
