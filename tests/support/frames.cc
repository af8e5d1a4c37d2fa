#include "tests/support/frames.h"

#include <cstdlib>
#include <fstream>
#include <sstream>

#include <fmt/core.h>

#include "config/text_file.h"
#include "gateway/epp/names.h"
#include "gateway/epp/responder.h"

namespace eppgate::test {

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  for (std::size_t at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size()))
    text.replace(at, from.size(), to);
  return text;
}

std::string command(const std::string& verb_markup, const std::string& transaction) {
  return fmt::format(R"({}<epp xmlns="{}"><command>{}<clTRID>{}</clTRID></command></epp>)", epp::kDeclaration,
                     epp::kEppUri, verb_markup, transaction);
}

std::string object_command(const std::string& object, const std::string& verb, std::string inside,
                           const std::string& transaction) {
  return command(fmt::format(R"(<{1}><{0}:{1} xmlns:{0}="urn:ietf:params:xml:ns:{0}-1.0">{2}</{0}:{1}></{1}>)", object,
                             verb, replaced(std::move(inside), "~", object + ':')),
                 transaction);
}

std::string check(const std::vector<std::string>& names, const std::string& transaction) {
  std::string inside;
  for (const std::string& name : names) inside += "<~name>" + name + "</~name>";
  return object_command("domain", "check", inside, transaction);
}

std::string create(const std::string& name, const std::string& transaction, const std::string& more) {
  return object_command("domain", "create",
                        "<~name>" + name + "</~name>" + more + "<~authInfo><~pw>auth-info-1</~pw></~authInfo>",
                        transaction);
}

std::string login(const std::string& id, const std::string& password, const std::string& new_password,
                  const std::string& transaction) {
  return command(
      fmt::format("<login><clID>{}</clID><pw>{}</pw>{}<options><version>1.0</version><lang>en</lang></"
                  "options><svcs><objURI>{}</objURI></svcs></login>",
                  id, password, new_password.empty() ? "" : "<newPW>" + new_password + "</newPW>", epp::kDomainUri),
      transaction);
}

std::string response(int code, const std::string& transaction, const std::string& server_transaction,
                     const std::string& more) {
  return fmt::format(
      R"(<epp xmlns="{}"><response><result code="{}"><msg>Scripted</msg></result>{}<trID>{}<svTRID>{}</svTRID></trID></response></epp>)",
      epp::kEppUri, code, more, transaction.empty() ? "" : "<clTRID>" + transaction + "</clTRID>", server_transaction);
}

std::string greeting() {
  return fmt::format(
      R"(<epp xmlns="{}"><greeting><svID>Scripted</svID><svDate>2001-01-01T00:00:00Z</svDate><svcMenu><version>1.0</version><lang>en</lang>)"
      "<objURI>{}</objURI><objURI>{}</objURI></svcMenu></greeting></epp>",
      epp::kEppUri, epp::kDomainUri, epp::kContactUri);
}

std::vector<std::string> own_samples() {
  return {
      login("ClientX", "right-pass1", "next-pass22"),
      check({"a.test", "b<!-- c -->.t&#101;st", "<![CDATA[é.example]]>"}),
      create(
          "a.test", "test-1",
          R"(<~period unit='y'>2</~period><~ns><~hostAttr><~hostName>ns.a.test</~hostName><~hostAddr ip="v6">2001:db8::1</~hostAddr>)"
          R"(</~hostAttr></~ns><~registrant>holder-1</~registrant><~contact type="tech">holder-2</~contact>)"),
      object_command("domain", "renew",
                     "\r\n  <~name>a.test</~name><?note here?>\r\n  <~curExpDate>2028-02-29</~curExpDate>\r\n"),
      object_command(
          "contact", "create",
          R"(<~id>holder-1</~id><~postalInfo type="loc"><~name>Zoë &amp; Søn 𝄞</~name><~addr><~city>Tromsø</~city><~cc>NO</~cc></~addr>)"
          R"(</~postalInfo><~voice x="1">+47.12345678</~voice><~email>a@b.test</~email><~authInfo><~pw roid="A1-B">x</~pw></~authInfo>)"),
      command(R"(<poll op="ack" msgID="1&quot;2"/>)"),
      response(
          1301, "test-1", "backend-1",
          R"(<msgQ count="2" id="7"><qDate>2030-01-02T03:04:05.6Z</qDate><msg xml:lang="en">a <b>c</b></msg></msgQ>)"),
      greeting(),
  };
}

std::filesystem::path corpus_path() {
  const char* path = std::getenv("EPPGATE_CORPUS");  // NOLINT(concurrency-mt-unsafe)
  return path != nullptr ? path : "";
}

const std::vector<CorpusFrame>& corpus_frames() {
  static const std::vector<CorpusFrame> frames = [] {
    std::vector<CorpusFrame> all;
    if (corpus_path().empty()) return all;
    std::istringstream table(config::read_text({corpus_path() / "frames" / "verdicts.tsv", {}}));
    std::string line;
    for (std::getline(table, line); std::getline(table, line);) {
      std::istringstream cells(line);
      std::array<std::string, 5> cell;
      for (std::string& each : cell) std::getline(cells, each, '\t');
      all.push_back({cell[0], cell[1], cell[2] == "yes", cell[3] == "yes", cell[4] == "valid",
                     config::read_bytes({corpus_path() / "frames" / cell[0], {}})});
    }
    return all;
  }();
  return frames;
}

std::size_t setting(const char* name, std::size_t otherwise) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return text != nullptr ? std::stoul(text) : otherwise;
}

TemporaryFolder::TemporaryFolder()
    : path(std::filesystem::temp_directory_path() / ("eppgate-test-" + epp::random_name())) {
  std::filesystem::create_directory(path);
}

TemporaryFolder::~TemporaryFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

void TemporaryFolder::write(const std::string& name, std::string_view text) const {
  std::filesystem::create_directories((path / name).parent_path());
  std::ofstream(path / name, std::ios::binary) << text;
}

}  // namespace eppgate::test
