#include "gateway/epp/greeting.h"

#include <algorithm>

#include "gateway/epp/command_reader.h"
#include "gateway/epp/responder.h"
#include "gateway/epp/time.h"
#include "gateway/schema/load.h"
#include "gateway/xml/writer.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kMaxMenuEntries = 256;
constexpr std::string_view kDefaultPolicy =
    "<dcp><access><all/></access><statement><purpose><admin/><prov/></purpose><recipient><ours/></recipient>"
    "<retention><stated/></retention></statement></dcp>";

bool has(const std::vector<std::string>& list, std::string_view item) {
  return std::ranges::find(list, item) != list.end();
}

void add_missing(std::vector<std::string>& list, const std::vector<std::string>& more) {
  for (const std::string& item : more) {
    if (!has(list, item)) list.push_back(item);
  }
}

std::vector<std::string> entries(const xml::Node& parent, std::string_view name, schema::Syntax syntax) {
  std::vector<std::string> found;
  for (const xml::Node* node : parent.all(name)) {
    const std::string value = node->token();
    if (!value.empty() && schema::has_syntax(value, syntax) && found.size() < kMaxMenuEntries)
      add_missing(found, {value});
  }
  return found;
}

// Without prefixes, so that it takes the namespace of whichever envelope it lands in.
void write_unqualified(xml::Writer& writer, const xml::Node& node) {
  if (node.children.empty()) {
    writer.leaf(node.name, node.token());
    return;
  }
  writer.open(node.name);
  std::vector<const xml::Node*> children;
  children.reserve(node.children.size());
  for (const xml::Node& child : node.children) children.push_back(&child);
  // The schema wants these in alphabetical order. A slip in that is no reason to announce another policy.
  if (node.name == "purpose" || node.name == "recipient") std::ranges::stable_sort(children, {}, &xml::Node::name);
  for (const xml::Node* child : children) write_unqualified(writer, *child);
  writer.close();
}

std::string valid_policy(const xml::Node& dcp) {
  if (!dcp.exists()) return {};
  Greeting trial{"trial", {{}, {std::string(kDomainUri)}, {}}, {}};
  xml::Writer writer(trial.policy);
  write_unqualified(writer, dcp);
  std::string frame;
  GreetingTemplate(trial, kEppUri).write(frame, {});
  const auto grammar = schema::load_grammar();
  return CommandReader().read(frame, {.grammar = grammar.get(), .allow_server_frames = true}) == nullptr ? trial.policy
                                                                                                         : "";
}

}  // namespace

bool Services::offers(std::string_view uri) const { return has(objects, uri) || has(extensions, uri); }

void Services::keep_common(const Services& other) {
  std::erase_if(languages, [&](const std::string& language) { return !has(other.languages, language); });
  std::erase_if(objects, [&](const std::string& uri) { return !has(other.objects, uri); });
  std::erase_if(extensions, [&](const std::string& uri) { return !has(other.extensions, uri); });
}

void Services::add(const Services& other) {
  add_missing(languages, other.languages);
  add_missing(objects, other.objects);
  add_missing(extensions, other.extensions);
}

void Services::remove_uris(const std::vector<std::string>& uris) {
  for (auto* list : {&objects, &extensions})
    std::erase_if(*list, [&](const std::string& uri) { return has(uris, uri); });
}

std::optional<Greeting> read_greeting(std::string_view frame) {
  const auto root = xml::parse_tree(frame);
  if (!root) return {};
  const xml::Node& node = (*root)["greeting"];
  const xml::Node& menu = node["svcMenu"];
  Greeting greeting{node["svID"].token(),
                    {entries(menu, "lang", schema::Syntax::language), entries(menu, "objURI", schema::Syntax::uri),
                     entries(menu["svcExtension"], "extURI", schema::Syntax::uri)},
                    valid_policy(node["dcp"]),
                    root->uri};
  if (greeting.services.objects.empty()) return {};
  if (!is_valid_transaction_id(greeting.server)) greeting.server.clear();  // svID has the same bounds
  return greeting;
}

GreetingTemplate::GreetingTemplate(const Greeting& greeting, std::string_view envelope) : services_(greeting.services) {
  // Some clients log in with whichever language comes first.
  std::ranges::stable_partition(services_.languages, [](const std::string& language) { return language == "en"; });
  if (services_.languages.empty()) services_.languages = {"en"};

  before_date_ = kDeclaration;
  xml::Writer(before_date_)
      .open("epp", {{"xmlns", envelope}})
      .open("greeting")
      .leaf("svID", greeting.server.empty() ? "eppgate" : greeting.server)
      .open("svDate");
  xml::Writer writer(after_date_);
  writer.raw("</svDate>").open("svcMenu").leaf("version", "1.0");
  for (const std::string& language : services_.languages) writer.leaf("lang", language);
  for (const std::string& uri : services_.objects) writer.leaf("objURI", uri);
  if (!services_.extensions.empty()) {
    writer.open("svcExtension");
    for (const std::string& uri : services_.extensions) writer.leaf("extURI", uri);
    writer.close();
  }
  writer.close().raw(greeting.policy.empty() ? kDefaultPolicy : greeting.policy).raw("</greeting></epp>");
}

void GreetingTemplate::write(std::string& out, std::chrono::system_clock::time_point now) const {
  out.assign(before_date_).append(format_time(now)).append(after_date_);
}

}  // namespace eppgate::epp
