#include <gmock/gmock.h>

#include "gateway/epp/command_reader.h"
#include "gateway/epp/dns_name.h"
#include "gateway/epp/mask.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/time.h"
#include "gateway/epp/transaction.h"
#include "gateway/schema/load.h"
#include "gateway/xml/tree.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

using testing::HasSubstr;
using testing::Not;

std::string verdict_on(const std::string& frame, epp::Validation validation = epp::Validation::known) {
  epp::CommandReader reader;
  const epp::Problem* problem = reader.read(frame, {schema::load_grammar().get(), validation});
  return problem == nullptr ? "ok"
                            : std::to_string(epp::number_of(problem->code)) + ' ' + problem->message_with_value();
}

TEST(Transactions, AnAliasIsValidAndTheReplyGetsTheClientsOwnBack) {
  for (const std::string& written : {std::string("abc"), std::string(64, 'x'), std::string("é&amp;<!-- c -->1"),
                                     std::string("<![CDATA[</clTRID>]]>")}) {
    epp::CommandReader reader;
    const epp::ReadOptions options{schema::load_grammar().get()};
    const std::string frame = check({"a.test"}, written);
    ASSERT_EQ(reader.read(frame, options), nullptr);
    const std::string own(reader.command().transaction);
    const std::string alias = epp::fresh_transaction(own);
    EXPECT_NE(alias, epp::fresh_transaction(own));
    EXPECT_EQ(epp::with_transaction(frame, alias).view(), check({"a.test"}, alias));
    EXPECT_EQ(verdict_on(check({"a.test"}, alias)), "ok");
    std::string reply = R"(<?xml version="1.0" encoding="ISO-8859-1"?>)" + response(1000, alias, "s\xE9-1");
    epp::restore_transaction(reply, alias, own);
    const xml::Node ids = xml::parse_tree(reply).value_or(xml::Node{})["response"]["trID"];
    EXPECT_EQ(ids["clTRID"].token(), own);
    EXPECT_EQ(ids["svTRID"].token(), "sé-1");
  }
}

TEST(CommandReader, RecognisesEveryCommandOfTheCorpus) {
  if (corpus_path().empty()) GTEST_SKIP() << "EPPGATE_CORPUS is not set";
  epp::CommandReader reader;
  std::size_t recognised = 0;
  for (const CorpusFrame& frame : corpus_frames()) {
    const xml::Node root = xml::parse_tree(frame.text).value_or(xml::Node{});
    if (frame.kind != "command" || !frame.well_formed || root["command"].children.empty()) continue;
    SCOPED_TRACE(frame.path);
    EXPECT_EQ(reader.read(frame.text, {schema::load_grammar().get(), epp::Validation::well_formed}) == nullptr,
              !frame.path.ends_with("login_wrong_case.xml"));
    const epp::Command& read = reader.command();
    const xml::Node& verb = root["command"].children[0];
    EXPECT_EQ(epp::name_of(read.verb), verb.name);
    EXPECT_EQ(read.transaction, root["command"]["clTRID"].token());
    EXPECT_EQ(read.extensions.size(), root["command"]["extension"].children.size());
    ++recognised;
    if (!epp::takes_object(read.verb)) continue;
    const xml::Node& object = verb.children[0];
    std::vector<std::string> expected;
    for (const xml::Node* key : object.all(object["id"].exists() ? "id" : "name")) expected.push_back(key->token());
    std::vector<std::string> keys;
    for (const epp::Field& key : read.keys) keys.emplace_back(key.value);
    EXPECT_EQ(keys, expected);
    EXPECT_EQ(read.object_uri, object.uri);
    EXPECT_TRUE(read.object == epp::Object::other ||
                object.uri.ends_with(std::string(epp::name_of(read.object)) + "-1.0"));
  }
  EXPECT_GT(recognised, 400U);
}

TEST(CommandReader, ErrorsHaveTheFittingCodeAndSayWhatWasExpected) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {command("<frob/>"), "2000 frob is not allowed here; expected check, create"},
      {create("a.test", "t-1", "<~period unit='y'>120</~period>"), "2004 domain:period must be 1 to 99, got 120"},
      {create("a.test", "t-1", "<~period unit='y'>two</~period>"), "2005 domain:period must be a whole number"},
      {create("a.test", "t-1", "<~period unit='d'>1</~period>"),
       "2005 the attribute unit of domain:period must be one of y, m, got d"},
      {create("a.test", "t-1", "<~period>1</~period>"), "2003 domain:period needs the attribute unit"},
      {create("a.test", "t-1", "<~period unit=' y '> 01 </~period>"), "ok"},
      {object_command("domain", "create", "<~name>a.test</~name>"), "2003 domain:create needs domain:authInfo"},
      {object_command("domain", "renew", "<~curExpDate>2030-01-01</~curExpDate>"),
       "2003 domain:renew needs domain:name before domain:curExpDate"},
      {object_command("domain", "renew", "<~curExpDate>2030-01-01</~curExpDate><~name>a</~name>"),
       "2001 domain:renew needs domain:name before"},
      {object_command("domain", "check", "<name>a.test</name>"),
       "2001 name must be in the namespace 'urn:ietf:params:xml:ns:domain-1.0'"},
      {replaced(login(), "<version>1.0", "<version>2.0"), "2100 version must be 1.0, got 2.0"},
      {check({"a.test"}, "ab"), "2004 clTRID must have 3 to 64 characters, got ab"},
  };
  for (const auto& [frame, expected] : cases) EXPECT_THAT(verdict_on(frame), testing::StartsWith(expected));
}

TEST(CommandReader, NoErrorEchoesASecret) {
  for (const std::string& frame :
       {login("ClientX", "hunter2-is-far-too-long"), login("ClientX", "a&hunter2;"), login("ClientX", "a<hunter2/>"),
        login("ClientX", "a<hunter2>"), login("ClientX", "right-pass1", "hunter2-is-far-too-long"),
        replaced(create(), "auth-info-1", "<hunter2/>"), replaced(create(), "<domain:pw>", "hunter2<domain:pw>")}) {
    EXPECT_THAT(verdict_on(frame), AllOf(testing::StartsWith("200"), Not(HasSubstr("hunter2"))));
  }
}

TEST(CommandReader, AmbiguousCommandsAreRefusedInEveryMode) {
  const std::string secured =
      "<extension><s:loginSec "
      "xmlns:s='urn:ietf:params:xml:ns:epp:loginSec-1.0'><s:pw>other-pass</s:pw></s:loginSec></extension><clTRID>";
  const std::vector<std::string> frames{
      replaced(check(), "<clTRID>", "<logout/><clTRID>"),
      replaced(check(), "</epp>", "<command><logout/></command></epp>"),
      replaced(check(), "</check>", "<x:check xmlns:x='urn:x'/></check>"),
      replaced(check(), "domain:check", "domain:delete"),
      replaced(check(), "</command>", "<clTRID>two</clTRID></command>"),
      object_command("domain", "delete", "<~name>a.test</~name><~name>b.test</~name>"),
      object_command("domain", "delete", "<~name>a.test</~name><name xmlns='urn:x'>b.test</name>"),
      object_command("domain", "delete", "<~name>a<x/>.test</~name>"),
      replaced(create(), "</domain:authInfo>", "<domain:pw>two</domain:pw></domain:authInfo>"),
      replaced(login(), "<pw>", "<clID>ClientY</clID><pw>"),
      replaced(login(), "<lang>", "<x:clID xmlns:x='urn:x'>ClientY</x:clID><lang>"),
      replaced(login(), "<options>", "<pw>other-pass</pw><options>"),
      replaced(login(), "<clTRID>", secured),
      replaced(replaced(check(), "<epp ", "<other "), "</epp>", "</other>"),
      response(1000, "t-1"),
  };
  epp::CommandReader reader;
  for (const std::string& frame : frames) {
    for (const auto validation : {epp::Validation::known, epp::Validation::well_formed}) {
      const epp::Problem* problem = reader.read(frame, {schema::load_grammar().get(), validation});
      EXPECT_TRUE(problem != nullptr && !problem->from_grammar && problem->code == epp::Code::syntax_error) << frame;
    }
  }
}

TEST(CommandReader, OnlyWhatIsPositivelyHarmlessCountsAsAQuery) {
  const auto transfer = [](const std::string& operation) {
    return replaced(object_command("domain", "transfer", "<~name>a</~name>"), "<transfer>",
                    "<transfer op='" + operation + "'>");
  };
  const std::vector<std::pair<std::string, epp::Class>> cases{
      {check(), epp::Class::query},
      {transfer(" qu&#101;ry"), epp::Class::query},
      {command("<poll op='req'/>"), epp::Class::query},
      {transfer("request"), epp::Class::transform},
      {command("<poll/>"), epp::Class::transform},
      {command("<frob/>"), epp::Class::transform},
      {command("<info><l:list xmlns:l='urn:x'/></info>"), epp::Class::transform},
      {login(), epp::Class::session},
      {login("ClientX", "right-pass1", "next-pass22"), epp::Class::transform},
  };
  epp::CommandReader reader;
  for (const auto& [frame, kind] : cases) {
    EXPECT_EQ(reader.read(frame, {schema::load_grammar().get(), epp::Validation::well_formed}), nullptr) << frame;
    EXPECT_EQ(reader.command().kind, kind) << frame;
  }
}

TEST(CommandReader, FiltersSeeDecodedKeys) {
  epp::CommandReader reader;
  const std::string frame = check({" ex<!--c-->am&#112;<![CDATA[le]]>.test\n"});
  reader.read(frame, {schema::load_grammar().get()});
  EXPECT_EQ(reader.command().keys.at(0).value, "example.test");
}

TEST(ReplyReader, ReadsCodesFromSloppyReplies) {
  const auto code_in = [](const std::string& frame) { return epp::number_of(epp::read_reply_head(frame).code); };
  EXPECT_EQ(code_in("\xEF\xBB\xBF<?xml version='1.0'?><!-- <result code='1000'> --><e:epp><e:response>\n<e:result "
                    "a='>' code = ' 2302 '><x:y>"),
            2302);
  EXPECT_EQ(code_in("<html><body><result code='1000'/></body></html>"), 0);
  EXPECT_EQ(code_in("<epp><response><result code='10000'/>"), 0);
  EXPECT_EQ(epp::find_echoed_transaction(response(1000, "abc") + "\r\n"), "abc");
  EXPECT_EQ(epp::find_echoed_transaction(response(1000, "")), "");
  EXPECT_FALSE(epp::find_message_queue(response(1000, "abc", "def", "<resData><msgQ id='1'/></resData>")));
}

TEST(Names, CompareInOneForm) {
  EXPECT_EQ(epp::canonical_name("BÜCHER。Example."), "xn--bcher-kva.example");
  EXPECT_EQ(epp::canonical_name("straße.test"), "xn--strae-oqa.test");
  EXPECT_EQ(epp::unicode_name("xn--bcher-kva.example"), "bücher.example");
  for (const char* bad : {"", "a..b", "-a.b", "a_b.c", "xn--a.b", "☃.b"})
    EXPECT_FALSE(epp::is_host_name(epp::canonical_name(bad))) << bad;
}

TEST(Time, ReadsZonesAndFractions) {
  EXPECT_EQ(epp::format_time(epp::parse_time("2030-01-01T00:30:00.25+01:00").value_or(epp::Timestamp())),
            "2029-12-31T23:30:00.250Z");
  EXPECT_FALSE(epp::parse_time("2030-02-30T00:00:00Z"));
}

TEST(Mask, HidesSecretsAlwaysAndPersonalDataByDefault) {
  const std::string contact = own_samples()[4];
  EXPECT_THAT(epp::masked(contact, epp::Masking::secrets),
              AllOf(HasSubstr("Tromsø"), HasSubstr("<contact:authInfo>***<"), Not(HasSubstr("A1-B"))));
  EXPECT_THAT(epp::masked(contact, epp::Masking::personal_data),
              AllOf(HasSubstr("holder-1"), Not(HasSubstr("Tromsø")), Not(HasSubstr("+47")), Not(HasSubstr("a@b"))));
  EXPECT_THAT(epp::masked(check({"4.3.2.1.4.4.e164.arpa"}), epp::Masking::personal_data), HasSubstr(">***.e164.arpa<"));
  EXPECT_THAT(epp::masked(login("ClientX", "a&hunter2"), epp::Masking::secrets), HasSubstr("withheld"));
  for (const std::string uri : {"urn:example:domain-1.0", "urn:ietf:params:xml:ns:domain-ext-1.0", "urn:a:epp-1.0"}) {
    const std::string extended = replaced(check({"a.test"}), "</check>",
                                          "</check><extension><owner xmlns='" + uri + "'>Alice</owner></extension>");
    EXPECT_THAT(epp::masked(extended, epp::Masking::personal_data),
                AllOf(HasSubstr("a.test"), Not(HasSubstr("Alice"))));
  }
  EXPECT_THAT(epp::masked(replaced(login(), "pw>", "passwd>"), epp::Masking::everything),
              Not(HasSubstr("right-pass1")));
}

}  // namespace
}  // namespace eppgate::test
