#include "gateway/schema/automaton.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

namespace eppgate::schema {
namespace {

// Counted repeats are unrolled, which keeps the validator free of counters.
constexpr std::size_t kMaxNodes = 40'000;
constexpr std::size_t kMaxSteps = 2'000'000;
constexpr std::size_t kMaxUnordered = 64;

// Thompson's construction, then the subset construction.
class Builder {
 public:
  Builder(const Origin& origin, std::deque<State>& states) : origin_(origin), states_(states) {}

  const State* build(const Term& content) {
    const std::size_t start = add_node();
    final_ = add_repeated(content, start);
    const State* first = state_of({start});
    while (!unfinished_.empty()) {
      const auto entry = unfinished_.back();
      unfinished_.pop_back();
      add_edges(entry->first, *entry->second);
    }
    return first;
  }

 private:
  using NodeSet = std::set<std::size_t>;

  struct Node {
    std::vector<std::size_t> free_moves;
    const Edge* leaf = nullptr;  // leads to the next node
  };

  void spend(std::size_t steps) {
    steps_ += steps;
    if (nodes_.size() > kMaxNodes || steps_ > kMaxSteps) {
      throw LoadError(origin_,
                      "this content model is too large; write maxOccurs=\"unbounded\" for counts in the thousands");
    }
  }

  std::size_t add_node() {
    spend(1);
    nodes_.emplace_back();
    return nodes_.size() - 1;
  }

  std::size_t add_node_after(std::size_t from) {
    const std::size_t node = add_node();
    nodes_[from].free_moves.push_back(node);
    return node;
  }

  std::size_t add_once(const Term& term, std::size_t from) {
    from = add_node_after(from);
    if (term.kind == Term::Kind::all) throw LoadError(origin_, "xs:all must be a type's whole content");
    if (term.kind == Term::Kind::sequence) {
      for (const Term& child : term.children) from = add_repeated(child, from);
      return from;
    }
    const std::size_t end = add_node();
    if (term.kind == Term::Kind::leaf) nodes_[from].leaf = &term.leaf;
    for (const Term& child : term.children) {
      const std::size_t branch_end = add_repeated(child, from);
      nodes_[branch_end].free_moves.push_back(end);
    }
    return end;
  }

  std::size_t add_repeated(const Term& term, std::size_t from) {
    for (std::uint32_t i = 0; i < term.min; ++i) from = add_once(term, from);
    if (term.max == kUnbounded) {
      const std::size_t loop = add_node_after(from);
      const std::size_t round_end = add_once(term, loop);
      nodes_[round_end].free_moves.push_back(loop);
      return add_node_after(loop);
    }
    const std::size_t end = add_node_after(from);
    for (std::uint32_t i = term.min; i < term.max; ++i) {
      from = add_once(term, from);
      nodes_[from].free_moves.push_back(end);
    }
    return end;
  }

  const State* state_of(NodeSet nodes) {
    std::vector<std::size_t> open(nodes.begin(), nodes.end());
    while (!open.empty()) {
      const Node& node = nodes_[open.back()];
      open.pop_back();
      spend(node.free_moves.size());
      for (const std::size_t next : node.free_moves) {
        if (nodes.insert(next).second) open.push_back(next);
      }
    }
    std::erase_if(nodes, [this](std::size_t node) { return nodes_[node].leaf == nullptr && node != final_; });
    const auto [entry, fresh] = known_.try_emplace(std::move(nodes));
    if (fresh) {
      entry->second = &states_.emplace_back();
      unfinished_.push_back(entry);
    }
    return entry->second;
  }

  void add_edges(const NodeSet& nodes, State& state) {
    state.accepting = nodes.contains(final_);
    std::vector<NodeSet> targets;
    for (const std::size_t node : nodes) {
      const Edge* leaf = nodes_[node].leaf;
      if (leaf == nullptr) continue;
      spend(state.edges.size());
      const auto twin = std::ranges::find_if(state.edges, [leaf](const Edge& edge) {
        return edge.wildcard == leaf->wildcard && edge.ns == leaf->ns && edge.name == leaf->name;
      });
      const auto index = static_cast<std::size_t>(twin - state.edges.begin());
      if (twin == state.edges.end()) {
        state.edges.push_back(*leaf);
        targets.emplace_back();
      }
      targets[index].insert(node + 1);
    }
    for (std::size_t i = 0; i < targets.size(); ++i) state.edges[i].next = state_of(targets[i]);
    std::ranges::stable_partition(state.edges, [](const Edge& edge) { return edge.element != nullptr; });
  }

  const Origin& origin_;
  std::deque<State>& states_;
  std::vector<Node> nodes_;
  std::size_t final_ = 0;
  std::size_t steps_ = 0;
  std::map<NodeSet, State*> known_;
  std::vector<std::map<NodeSet, State*>::iterator> unfinished_;
};

void build_unordered(const Term& content, const Origin& origin, Type& type, State& state) {
  for (const Term& child : content.children) {
    if (child.leaf.element == nullptr || child.max > 1 || content.max != 1 || state.edges.size() == kMaxUnordered) {
      throw LoadError(origin, "xs:all takes up to 64 plain elements, each at most once");
    }
    if (child.max == 0) continue;
    if (child.min > 0) type.required_edges |= std::uint64_t{1} << state.edges.size();
    state.edges.emplace_back(child.leaf).next = &state;
  }
  state.accepting = content.min == 0;  // with no children at all
  type.unordered = true;
  type.start = &state;
}

}  // namespace

void build_automaton(const Term& content, const Origin& origin, Type& type, std::deque<State>& states) {
  if (content.kind == Term::Kind::all) {
    build_unordered(content, origin, type, states.emplace_back());
  } else {
    type.start = Builder(origin, states).build(content);
  }
}

}  // namespace eppgate::schema
