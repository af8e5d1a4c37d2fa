#pragma once

#include <memory>
#include <optional>
#include <ranges>
#include <vector>

#include "gateway/upstream/links/link_pool_set.h"
#include "gateway/upstream/request/upstream_request.h"
#include "gateway/upstream/routing/reply_writer.h"
#include "gateway/upstream/routing/routes.h"

namespace eppgate::upstream {

class MessageCount;
class SplitCheck;

// A command's request to one pool.
struct Subrequest {
  const Pool* pool = nullptr;
  LinkPoolHandle link_pool;
  LinkPoolHandle fallback;
  bool has_account = false;  // for certain; set for a poll
  UpstreamRequest request;
};

// One command's requests to one or more pools, from routing to the one reply. It is reused, buffers and all.
class RoutedCommand {
 public:
  // What routing needs to know of the session and its configuration.
  struct Setting {
    const Topology& topology;
    const Routes& routes;
    Origin origin;
    LinkPoolSet& link_pools;
    core::Task& owner;  // it is woken when a request is done
  };

  RoutedCommand();
  RoutedCommand(const RoutedCommand&) = delete;
  RoutedCommand& operator=(const RoutedCommand&) = delete;
  ~RoutedCommand();

  // `message` describes `command` with views that last until the reset.
  std::optional<epp::Refusal> plan(const epp::Command& command, const Message& message, const Setting& setting);
  void dispatch();
  // Keeps queries off the replicas for a while, if it is a transform. Until it is done, `owner` is woken to call again.
  void note_write(const LinkPoolSet& link_pools, core::Task& owner);
  // Its session already has a command under way. The log may suggest `pipeline`.
  void note_pipelining_client() const;
  // The client has closed its side, so requests that are held up are dropped.
  void note_half_close();
  // Fails the requests that are not in flight.
  void cancel();
  // True once it can be concluded. Until then `owner` is woken to call again.
  bool advance(LinkPoolSet& link_pools, core::Task& owner);
  Conclusion conclude(std::string& reply, const ReplyWriter& writer);
  // Drops its requests so that it can be planned again. Their places in the queues are kept for the new ones.
  void withdraw();
  // It will not be dispatched at once, so it must neither keep others from a turn nor pass an earlier command later on.
  void give_up_places();
  void reset();

  // Whether some part has yet to leave, and the whole may be planned again. Of a query, other parts may have left.
  [[nodiscard]] bool is_unsent() const;
  // The furthest that any of its requests has come.
  [[nodiscard]] Delivery delivery() const;
  // The link pool that keeps this command in order with its neighbours, if one does.
  [[nodiscard]] const LinkPool* sole_dedicated_link_pool() const;
  [[nodiscard]] auto subrequests() const {
    return std::views::iota(std::size_t{0}, count_) | std::views::transform([this](std::size_t i) -> const Subrequest& {
             return i == 0 ? first_ : *others_[i - 1];
           });
  }

 private:
  // Of an ack whose message id names its pool.
  struct Ack {
    const Topology& topology;
    std::string id;  // as the client knows it
    std::string frame;
    bool wants_count;
    std::unique_ptr<MessageCount> elsewhere;
  };

  // What is left of it after withdraw().
  struct Withdrawn {
    std::vector<std::pair<LinkPoolHandle, QueuePlace>> places;
    bool has_left_in_part = false;

    QueuePlace take_place_at(const LinkPool* link_pool);
  };

  [[nodiscard]] bool is_done() const;
  void drop_requests();
  Subrequest& at(std::size_t index) { return index == 0 ? first_ : *others_[index - 1]; }
  Subrequest& add(const Pool& pool, const Message& message, const Setting& setting);
  void add_whole(const Pool& pool, const epp::Command& command, const Message& message, const Setting& setting);
  std::optional<epp::Refusal> plan_keys(const epp::Command& command, const Message& message, const Setting& setting);
  std::optional<epp::Refusal> plan_ack(const epp::Command& command, Message message, const Setting& setting);
  void plan_poll(const Message& message, const Setting& setting);
  Conclusion conclude_with(Subrequest& subrequest, std::string& reply, const ReplyWriter& writer,
                           std::optional<std::uint64_t> count = {}) const;
  Conclusion conclude_split(std::string& reply, const ReplyWriter& writer);
  Conclusion conclude_poll(std::string& reply, const ReplyWriter& writer);

  std::size_t count_ = 0;
  const Pool* home_ = nullptr;
  const Pool* untagged_ = nullptr;  // whose message ids need no tag; null while none is tagged
  Subrequest first_;                // nearly every command has no other
  std::vector<std::unique_ptr<Subrequest>> others_;
  std::unique_ptr<SplitCheck> split_;
  std::vector<SubjectKey> written_objects_;
  core::Time next_note_at_;
  std::unique_ptr<Ack> ack_;
  std::unique_ptr<Withdrawn> withdrawn_;
};

}  // namespace eppgate::upstream
