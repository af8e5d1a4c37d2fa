#include "tests/limits/redis_server.h"

#include <csignal>
#include <stdexcept>
#include <thread>

#include <hiredis/hiredis.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

namespace eppgate::test {
namespace {

constexpr std::string_view kTimeCall = "redis.call('TIME')";

void flatten(const redisReply& reply, std::vector<std::string>& out) {
  if (reply.type == REDIS_REPLY_ERROR) throw std::runtime_error(reply.str);
  if (reply.type == REDIS_REPLY_INTEGER) out.push_back(std::to_string(reply.integer));
  if (reply.type == REDIS_REPLY_STRING) out.emplace_back(reply.str, reply.len);
  for (std::size_t i = 0; i < reply.elements; ++i) flatten(*reply.element[i], out);
}

}  // namespace

RedisServer::RedisServer() : context_(nullptr, redisFree) {
  const std::string socket = folder_.path / "redis.sock";
  pid_ = fork();
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execlp("redis-server", "redis-server", "--port", "0", "--unixsocket", socket.c_str(), "--save", "", "--logfile",
           "/dev/null", nullptr);
    _exit(1);
  }
  while (!context_ || context_->err != 0) {
    if (waitpid(pid_, nullptr, WNOHANG) != 0) throw std::runtime_error("redis-server did not start");
    std::this_thread::yield();
    context_.reset(redisConnectUnix(socket.c_str()));
  }
}

RedisServer::~RedisServer() {
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void RedisServer::start_afresh(const core::Scheduler& clock) {
  clock_ = &clock;
  microseconds_ = 0;
  run({"FLUSHALL"});
}

std::vector<std::string> RedisServer::run(const std::vector<std::string>& command) {
  std::vector<const char*> words;
  std::vector<std::size_t> sizes;
  for (const std::string& word : command) {
    words.push_back(word.data());
    sizes.push_back(word.size());
  }
  const std::unique_ptr<redisReply, void (*)(void*)> reply(
      static_cast<redisReply*>(
          redisCommandArgv(context_.get(), static_cast<int>(words.size()), words.data(), sizes.data())),
      freeReplyObject);
  if (!reply) throw std::runtime_error(context_->errstr);
  std::vector<std::string> values;
  flatten(*reply, values);
  return values;
}

void RedisServer::call(std::vector<std::string> command, std::function<void(Reply)> done) {
  if (command[0] == "EVAL") {
    const bool reads_time = command[1].find(kTimeCall) != std::string::npos;
    std::string& digest = digests_[command[1]];
    if (digest.empty()) {
      const std::string script =
          reads_time ? replaced(command[1], std::string(kTimeCall), "({ARGV[#ARGV - 1], ARGV[#ARGV]})") : command[1];
      digest = run({"SCRIPT", "LOAD", script})[0];
    }
    command[0] = "EVALSHA";
    command[1] = digest;
    // As on a real clock, no two calls come in the same microsecond.
    const auto wall = std::chrono::floor<std::chrono::microseconds>(clock_->wall().time_since_epoch());
    microseconds_ = std::max<std::int64_t>(microseconds_ + 1, wall.count());
    if (reads_time)
      command.insert(command.end(),
                     {std::to_string(microseconds_ / 1'000'000), std::to_string(microseconds_ % 1'000'000)});
  }
  std::vector<std::string> reply = run(command);
  if (done) clock_->mailbox()->post([done = std::move(done), reply = std::move(reply)] { done(reply); });
}

}  // namespace eppgate::test
