#include "tests/fuzz/targets.h"

#include <cstdlib>
#include <ranges>

#include <fmt/core.h>

#include "config/text_file.h"
#include "config/yaml.h"
#include "filters/filters.h"
#include "gateway/dialect/old_framer.h"
#include "gateway/dialect/translation.h"
#include "gateway/epp/mask.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/transaction.h"
#include "gateway/mirror/comparison.h"
#include "gateway/net/proxy_protocol.h"
#include "gateway/report/activity.h"
#include "gateway/report/line_reader.h"
#include "gateway/report/record_parser.h"
#include "gateway/report/service_levels.h"
#include "gateway/schema/compiler.h"
#include "gateway/schema/load.h"
#include "gateway/schema/xsd_reader.h"
#include "gateway/server/admin/admin.h"
#include "gateway/telemetry/families.h"
#include "gateway/upstream/checks/merged_reply.h"
#include "gateway/upstream/checks/split_check.h"
#include "gateway/upstream/routing/message_ids.h"
#include "tests/support/frames.h"
#include "tests/support/referee.h"
#include "tests/support/world.h"

namespace eppgate::test {
namespace {

void insist(bool holds, const char* property) {
  if (holds) return;
  fmt::print(stderr, "this property fails: {}\n", property);
  std::abort();
}

const epp::Problem* read_frame(epp::CommandReader& reader, std::string_view frame,
                               epp::Validation validation = epp::Validation::known) {
  static const auto grammar = schema::load_grammar();
  return reader.read(frame, {grammar.get(), validation, epp::kEppUri, true});
}

void fuzz_framer(std::string_view input) {
  const auto frames_with = [input](std::size_t piece) {
    epp::Framer framer(300);
    std::string frames;
    for (std::size_t at = 0; at < input.size() && framer.status() != epp::Framer::Status::bad_length; at += piece) {
      const std::string bytes(input.substr(at, piece));
      for (framer.feed(bytes); framer.status() == epp::Framer::Status::whole;) epp::append_frame(frames, framer.take());
      framer.keep();
    }
    insist(input.starts_with(frames), "frames are the input");
    return framer.status() == epp::Framer::Status::bad_length ? frames + framer.explain_bad_length() : frames;
  };
  insist(frames_with(1) == frames_with(input.size()) && frames_with(7) == frames_with(1),
         "any split gives the same frames");
}

void fuzz_scanner(std::string_view input) {
  const auto outline = outline_by_scanner(input, xml::InstructionSet::portable);
  for (const auto set : xml::supported_instruction_sets())
    insist(outline_by_scanner(input, set) == outline, "all instruction sets agree");
  if (outline && !input.starts_with("<?xml")) insist(outline_by_libxml2(input) == outline, "libxml2 reads the same");
}

void fuzz_validator(std::string_view input) {
  static epp::CommandReader reader;
  static epp::CommandReader second;
  for (const auto validation : {epp::Validation::known, epp::Validation::strict, epp::Validation::well_formed}) {
    const epp::Problem* problem = read_frame(reader, input, validation);
    std::string frame;
    if (problem != nullptr) {
      const epp::Refusal refusal = problem->refusal();
      static epp::Responder responder;
      responder.write(frame, epp::kEppUri,
                      {.code = refusal.code, .reason = refusal.reason, .transaction = reader.command().transaction});
    } else if (reader.command().verb == epp::Verb::login) {
      frame = epp::narrowed_login(reader.command(), {{"fr"}, {"urn:a"}, {}}).view();
    } else {
      frame = reader.command().bytes;
    }
    insist(read_frame(second, frame, problem != nullptr ? epp::Validation::known : validation) == nullptr,
           "what we send is valid");
  }
}

// Every field, with the places of those that filters edit.
std::string outline_of(const epp::Command& command) {
  std::string text = fmt::format("{} {} {} {}", epp::name_of(command.verb), epp::name_of(command.kind),
                                 epp::name_of(command.object), command.only_keys);
  const auto add_place = [&](std::string_view view) {
    text += fmt::format("|{}@{}", view, view.data() == nullptr ? -1 : view.data() - command.bytes.data());
  };
  for (const auto value : {command.bytes, command.object_uri, command.operation, command.message_id,
                           command.sub_product, command.transaction})
    text.append("|").append(value);
  for (const auto view : {command.raw_message_id, command.extension_list}) add_place(view);
  for (const epp::Field& key : command.keys) {
    text.append("|").append(key.value);
    for (const auto view : {key.element, key.inner}) add_place(view);
  }
  for (const epp::Extension& extension : command.extensions) {
    text.append("|").append(extension.uri).append("|").append(extension.name);
    add_place(extension.element);
  }
  return text;
}

// Frames with a zero byte between each two.
void fuzz_frame_template(std::string_view input) {
  std::vector<std::string> frames(1);
  for (const char c : input) c == 0 ? static_cast<void>(frames.emplace_back()) : frames.back().push_back(c);
  insist(frame_templates_agree(frames).has_value(), "a skeleton reads a frame as the full reader does");
}

void fuzz_merged_reply(std::string_view input) {
  const upstream::MergedReply reply(input, {"a.test", "b.test"});
  if (!reply.objection().empty()) return;
  const auto part = reply.part_for({"b.test"}, "own&1", 1);
  if (!part) return;
  const upstream::MergedReply own(*part, {"b.test"});
  insist(own.objection().empty() && own.server_transaction() != reply.server_transaction(),
         "a part answers its own name alone");
}

void fuzz_xsd(std::string_view input) {
  try {
    schema::Model model;
    schema::read_xsd(schema::read_xsd_document("fuzz.xsd", input), "urn:t", model["urn:t"]);
    const auto grammar = schema::compile({}, model);
    static epp::CommandReader reader;
    reader.read("<epp xmlns='urn:t' a='1'><a>1</a><b/></epp>", {grammar.get(), epp::Validation::known, "urn:t"});
  } catch (const schema::LoadError& error) {
    insist(std::string_view(error.what()).starts_with("fuzz.xsd:"), "errors name their place");
  }
}

void fuzz_proxy(std::string_view input) {
  const net::ProxyHeader header = net::read_proxy_header(input);
  if (header.status != net::ProxyHeader::Status::complete) return;
  insist(header.size <= input.size() &&
             net::read_proxy_header(input.substr(0, header.size - 1)).status == net::ProxyHeader::Status::incomplete,
         "the size is exact");
}

void fuzz_reply(std::string_view input) {
  const epp::Code code = epp::read_reply_head(input).code;
  epp::find_echoed_transaction(input);
  epp::find_text(input, "svTRID");
  upstream::read_queue_head(input);
  std::string tagged(input);
  upstream::tag_message_id(tagged, {.name = "pool", .poll_suffix = input.size() % 2 == 0 ? "" : "123"}, false, 7);
  insist(code == epp::Code::none || !xml::parse_tree(input) || epp::read_reply_head(tagged).code == code,
         "tagging keeps the code");
  upstream::add_to_message_count(tagged, 2, "a&b");
  epp::restore_transaction(tagged, "test-1", input.size() % 2 == 0 ? "" : "own");
  const std::size_t start = epp::read_reply_head(input).bytes;
  insist(start == 0 || epp::read_reply_head(input.substr(0, start)).code == code, "a reply's start decides its code");
  if (const auto offer = epp::read_greeting(input)) {
    static epp::CommandReader reader;
    epp::GreetingTemplate(*offer, epp::kEppUri).write(tagged, {});
    insist(read_frame(reader, tagged) == nullptr, "our greeting is valid");
  }
}

std::string check_reply(const std::string& name) {
  return response(
      1000, "t-1", "s-1",
      fmt::format(
          R"(<resData><chkData xmlns="{0}"><cd><name avail="true">{1}</name></cd></chkData></resData>)"
          R"(<extension><chkData xmlns="{2}"><currency>EUR</currency><cd><objID>{1}</objID></cd></chkData></extension>)",
          epp::kDomainUri, name, epp::kFeeUri));
}

void fuzz_merge(std::string_view input) {
  static epp::CommandReader reader;
  const std::string asked = check({"a.test", "b.test"});
  read_frame(reader, asked);
  const upstream::Pool one{.state = std::make_shared<upstream::PoolState>(0)};
  const upstream::Pool two{.state = std::make_shared<upstream::PoolState>(1)};
  upstream::SplitCheck split;
  split.split(reader.command(), {&one, &two}, {});
  std::string data;
  std::string extensions;
  if (split.merger().merge({input, check_reply("b.test")}, data, extensions)) return;
  const auto merged = xml::parse_tree("<a>" + data + "<b>" + extensions + "</b></a>");
  insist(merged && (*merged)["chkData"].all("cd").size() >= 2, "a merged reply is well-formed and has every name");
}

void fuzz_mask(std::string_view input) {
  const std::string secret = "s3cr3t-that-no-fuzzer-guesses";
  if (input.find("s3cr3t") != std::string_view::npos) return;
  // Anywhere at all in a frame that is not valid, and in a pw element otherwise.
  const std::string frame = replaced(std::string(input), "right-pass1", secret);
  const xml::Node root = xml::parse_tree(frame).value_or(xml::Node{});
  const bool only_in_password =
      root["command"]["login"]["pw"].text == secret && frame.find(secret) == frame.rfind(secret);
  for (const auto masking : {epp::Masking::secrets, epp::Masking::personal_data, epp::Masking::everything}) {
    const std::string text = epp::masked(frame, masking);
    insist(!(only_in_password || !root.exists()) || text.find(secret) == std::string::npos, "a secret is masked");
  }
}

void fuzz_dialect(std::string_view input) {
  dialect::OldFramer whole;
  dialect::OldFramer bytewise;
  whole.feed(input);
  for (const char c : input) {
    bytewise.feed({&c, 1});
    if (const auto frame = bytewise.take()) insist(frame == whole.take(), "any split gives the same frames");
  }
  dialect::Asked asked;
  dialect::to_modern(input, epp::kEppUri, asked);
  const std::string old = dialect::to_2001(input, asked).frame;
  const epp::Code code = epp::read_reply_head(input).code;
  insist(xml::parse_tree(old).has_value(), "a translated reply is well-formed");
  insist(code != epp::Code::ok || !asked.transform || epp::read_reply_head(old).code == code,
         "a transform's result gets through");
}

void fuzz_admin(std::string_view input) {
  const std::string answer =
      server::answer_admin_request(input, {[] { return "metrics"; }, [] { return ""; }, [] { return "{}"; }});
  insist(
      answer.starts_with("HTTP/1.1 ") && (answer[9] != '2' || input.starts_with("GET ") || input.starts_with("HEAD ")),
      "it only reads");
}

void fuzz_configuration(std::string_view input) {
  // These keys name files and variables, which a fuzzer has no business reading.
  for (const char* key : {"file", "_env", "schemas", "registrars", "\\"}) {
    if (input.find(key) != std::string_view::npos) return;
  }
  try {
    const std::string text = config::decode_text(input, "fuzz.yaml");
    for (const config::Node& filter : config::parse_yaml(text, "fuzz.yaml")["filters"].list()) {
      if (filter.is_scalar() && filter.text().find_first_of("/.*") != std::string::npos) return;
    }
    const World world(text);
  } catch (const config::Error& error) {
    insist(std::string_view(error.what()).find(".yaml:") != std::string_view::npos, "errors name their place");
  } catch (const schema::LoadError& error) {
    insist(input.find("envelope") != std::string_view::npos, error.what());
  }
}

// The whole of a session, with every filter that reads frames.
void fuzz_session(std::string_view input) {
  static World world(R"(validation: {shadow: true}
pools: [{name: main, backends: 'a:1', max_check_names: 2}, {name: other, backends: 'b:1'}]
routes: [{suffix: example, pool: other}]
filters: [normalise_names, contact, enum, idn, tag_transactions, unhandled_namespaces, {add_extension: {sub_product: x, match: {suffixes: test}}},
          {rule: {remove: 'domain:contact', set: {path: 'domain:period/@unit', value: y}}}, {rule: {at: reply, remove: msgQ}}])");
  static std::shared_ptr<Remote> client;
  if (!client || client->dropped) client = world.session();
  if (!input.empty())
    insist(xml::parse_tree(world.ask(*client, input).frame).has_value(), "every frame gets a well-formed reply");
  world.seen.clear();
}

void fuzz_comparison(std::string_view input) {
  static policy::QuotaStore ledger;
  static const session::CompiledConfig config(
      config::read_settings(config::parse_yaml("{listeners: {name: a, listen: '127.0.0.1:1', tls: {certificate: a, "
                                               "key: b}}, registrars: {id: a, any_certificate: true}, "
                                               "pools: [{name: a, backends: 'a:1'}, {name: b, backends: 'b:1', "
                                               "mirror_of: a, mirror: {ignore: 'domain:status/@s'}}]}",
                                               "fuzz.yaml")),
      {}, filters::make_chain, ledger, nullptr);
  const auto compare = [](std::string_view a, std::string_view b) {
    return mirror::compare_replies(config.mirrors[0], a, b);
  };
  const std::string_view primary = input.substr(0, input.find('\0'));
  const std::string_view other = input.substr(std::min(primary.size() + 1, input.size()));
  const auto with_itself = compare(primary, std::string(primary) + '\n');
  insist(!with_itself || with_itself->empty() || !xml::parse_tree(std::string(primary) + '\n'),
         "a reply is the same as itself");
  const auto forth = compare(primary, other);
  const auto back = compare(other, primary);
  insist(!forth || !back || forth->empty() == back->empty(), "sameness is mutual");
}

void fuzz_audit_record(std::string_view input) {
  static report::RecordParser parser;
  const std::string padded = std::string(input) + std::string(report::LineReader::kPadding, ' ');
  if (parser.parse({padded.data(), input.size()}) != report::RecordParser::Kind::result) return;
  report::Activity activity({.tld = "test"}, false, true);
  report::ServiceLevels levels({}, true);
  activity.add(parser.record());
  levels.add(parser.record());
  for (const report::Table& table : {activity.table(), levels.table()}) {
    const std::string csv = report::csv_of(table);
    insist(std::ranges::count(csv, '\n') == std::ssize(table.rows), "a row is one line");
    for (const auto& row : table.rows) insist(row[0].find_first_of("=+-@\t") != 0, "no cell is a formula");
  }
}

void fuzz_http_request(std::string_view input) {
  using Progress = https::RequestReader::Progress;
  const auto requests_with = [input](std::size_t piece) {
    https::RequestReader reader;
    std::vector<https::Request> requests;
    for (std::size_t at = 0; at < input.size(); at += piece) {
      for (reader.feed(input.substr(at, piece)); reader.advance(1000) == Progress::whole;) {
        requests.push_back(reader.take());
        insist(requests.back().body.size() <= 1000, "a body is within its limit");
      }
    }
    return requests;
  };
  insist(requests_with(1) == requests_with(input.size()) && requests_with(7) == requests_with(1),
         "any split gives the same requests");
}

std::string http_post(const std::string& body) {
  return fmt::format("POST / HTTP/1.1\r\nCookie: 1; EPPSESSION={}\r\nContent-Length: {}\r\n\r\n{}", "TOKEN",
                     body.size(), body);
}

// The bytes of several connections, with a zero byte between each two. TOKEN stands for the latest cookie.
void fuzz_https(std::string_view input) {
  static World world("");
  std::string token;
  std::size_t replies = 0;
  const auto converse = [&](const std::string& bytes) {
    const auto client = world.connect_https();
    client->inbound = replaced(bytes, "TOKEN", token);
    client->hung_up = client->reset = bytes.ends_with('!');
    world.settle();
    std::string_view rest = client->outbound;
    while (!rest.empty()) {
      const std::string_view head = rest.substr(0, rest.find("\r\n\r\n") + 4);
      insist(head.starts_with("HTTP/1.1 "), "only responses are written");
      rest.remove_prefix(head.size());
      if (head.starts_with("HTTP/1.1 100")) continue;
      if (!head.starts_with("HTTP/1.1 200")) return insist(client->dropped, "a fault closes the connection");
      const std::size_t length = std::stoul(std::string(head.substr(head.find("Length:") + 7)));
      insist(length <= rest.size() && xml::parse_tree(rest.substr(0, length)), "a 200 has a whole EPP reply");
      rest.remove_prefix(length);
      ++replies;
      if (const std::size_t at = head.find("EPPSESSION="); at != std::string_view::npos)
        token = head.substr(at + 11, 64);
    }
    client->hung_up = true;
  };
  world.settle();
  converse(http_post(login("ClientX")));
  insist(replies == 1 && !token.empty(), "a login gets a cookie");
  for (const auto& part : std::views::split(input, '\0')) converse(std::string(part.begin(), part.end()));
  world.scheduler.set_now(world.scheduler.now() + std::chrono::hours(1));
  world.settle();
  world.seen.clear();
  insist(world.total(telemetry::kSessions) == 0 && world.total(telemetry::kBufferedBytes) == 0, "nothing is left");
}

}  // namespace

std::optional<std::size_t> frame_templates_agree(const std::vector<std::string>& frames) {
  static const auto grammar = schema::load_grammar();
  static epp::CommandReader full;
  std::size_t hits = 0;
  for (const auto validation : {epp::Validation::known, epp::Validation::strict, epp::Validation::well_formed}) {
    const epp::ReadOptions options{grammar.get(), validation};
    epp::FrameTemplateCache frame_templates;
    for (const std::string& frame : frames) {
      epp::Command fast;
      if (!frame_templates.read(frame, options, fast)) {
        full.read(frame, options, frame_templates);
        continue;
      }
      ++hits;
      if (full.read(frame, options) != nullptr || outline_of(full.command()) != outline_of(fast)) return {};
    }
  }
  return hits;
}

const std::map<std::string, FuzzTarget>& fuzz_targets() {
  static const std::map<std::string, FuzzTarget> targets = [] {
    const std::vector<std::string> frames = own_samples();
    std::string stream;
    for (const char* each : {"<a/>", "<epp><hello/></epp>"}) epp::append_frame(stream, each);
    std::vector<std::string> old{replaced(object_command("e164", "update",
                                                         "<~dn>1.e164.arpa</~dn><~add><~naptr><~svc>sip+E2U</~svc></"
                                                         "~naptr></~add><~chg><~authInfo>a</~authInfo></~chg>"),
                                          "ietf:params", "iana"),
                                 replaced(command("<creds><clID>abc</clID></creds><login><svcs><c:svc "
                                                  "xmlns:c='urn:iana:xml:ns:contact-1.0'/></svcs></login><unspec/>"),
                                          "ietf:params", "iana"),
                                 check_reply("a.test"), frames[6], frames[7]};
    const std::string schema =
        R"(<schema xmlns="http://www.w3.org/2001/XMLSchema" xmlns:t="urn:t" targetNamespace="urn:t" elementFormDefault="qualified">
      <element name="epp"><complexType mixed="true"><complexContent><extension base="t:c"><choice maxOccurs="2"><group ref="t:g"/><any namespace="##other"/></choice></extension></complexContent></complexType>
      <unique name="u"><selector xpath="t:a"/><field xpath="."/></unique></element><complexType name="c"><attribute name="a" type="t:s" use="required"/></complexType>
      <group name="g"><sequence><element name="a" type="t:l" minOccurs="0"/><element name="b"><complexType><all><element ref="t:epp"/></all></complexType></element></sequence></group>
      <simpleType name="l"><list itemType="t:s"/></simpleType><simpleType name="s"><union memberTypes="date"><simpleType><restriction base="int"><pattern value="\d+"/><maxInclusive value="5"/></restriction></simpleType></union></simpleType></schema>)";
    std::vector<std::string> configurations{
        "pools: [{name: a, backends: ['[::1]:7', {address: 'b:1', weight: 2}], timeout: 1.5s, max_reply: "
        "1MiB}]\nroutes: [{number: '+44', pool: a}]",
        "filters: [{rule: {match: {hours: '1:00-2:00', name_pattern: 'a.*'}, insert: {into: 'domain:create', xml: "
        "'<a/>'}}}]"};
    for (const char* name : {"afnic", "dns-belgium", "ee"})
      configurations.push_back(
          config::read_text({fmt::format("{}/config/examples/policy-{}.yaml", EPPGATE_SOURCE_DIR, name), {}}));
    std::vector<std::string> pairs;
    for (const std::string& frame : frames) pairs.push_back(frame + '\0' + frame);
    const std::string two_answers =
        replaced(replaced(check_reply("a.test"), "</cd></chkData></resData>",
                          "</cd><cd><name avail='0'>B.test</name></cd></chkData></resData>"),
                 "<objID>a", "<objID>b");
    const std::string purchase = http_post(create("a.test", "t-1"));
    const std::vector<std::string> requests{purchase + '\0' + purchase + http_post(command("<logout/>", "t-2")),
                                            purchase + '!' + '\0' + purchase,
                                            "GET / HTTP/1.0\r\nAccept: */*\r\nConnection: keep-alive\r\n\r\n" +
                                                http_post(login("ClientX", "right-pass1", "new-pass-1")),
                                            "POST /epp HTTP/1.1\r\nExpect: 100-continue\r\nTransfer-Encoding: "
                                            "chunked\r\n\r\n4;a=b\r\n<epp\r\n2\r\n/>\r\n0\r\nA: b\r\n\r\n" +
                                                purchase};
    const core::Peer peer;
    return std::map<std::string, FuzzTarget>{
        {"framer", {fuzz_framer, {stream}}},
        {"scanner", {fuzz_scanner, frames}},
        {"validator", {fuzz_validator, frames}},
        {"skeleton", {fuzz_frame_template, pairs}},
        {"merged_reply", {fuzz_merged_reply, {two_answers}}},
        {"xsd", {fuzz_xsd, {schema}}},
        {"proxy", {fuzz_proxy, {net::write_proxy_header(peer, true), "PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n"}}},
        {"reply", {fuzz_reply, {frames[6], frames[7]}}},
        {"merge", {fuzz_merge, {check_reply("a.test")}}},
        {"mask", {fuzz_mask, frames}},
        {"dialect", {fuzz_dialect, old}},
        {"admin", {fuzz_admin, {"GET /metrics?a HTTP/1.1\r\nHost: a", "HEAD / HTTP/1.0"}}},
        {"comparison", {fuzz_comparison, {two_answers + '\0' + check_reply("a.test"), frames[6] + '\0' + frames[6]}}},
        {"audit_record",
         {fuzz_audit_record,
          {R"({"v":1,"type":"result","time":"2030-01-01T00:00:00.000Z","registrar":"=a","command":"update",)"
           R"("object":"domain","names":["a.test"],"tlds":["test"],"restore":"report","code":1000,"backends":["a/b"],"duration_us":5})"}}},
        {"http_request", {fuzz_http_request, requests}},
        {"https", {fuzz_https, requests}},
        {"configuration", {fuzz_configuration, configurations}},
        {"session", {fuzz_session, frames}},
    };
  }();
  return targets;
}

}  // namespace eppgate::test
