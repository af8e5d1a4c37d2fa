#include "gateway/epp/login.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/responder.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/text.h"
#include "gateway/xml/writer.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kMaxCorePassword = 16;
constexpr std::size_t kUsualLoginBytes = 4096;  // reserved, so that growing leaves no copy of a password

std::vector<std::string> sorted_values(const std::vector<Field>& fields) {
  std::vector<std::string> values;
  values.reserve(fields.size());
  for (const Field& field : fields) values.emplace_back(field.value);
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  return values;
}

std::string_view language_for(std::string_view wanted, const Services& offer) {
  for (const std::string_view candidate : {wanted, std::string_view("en")}) {
    const auto same = [candidate](const std::string& offered) { return xml::equal_ignoring_case(offered, candidate); };
    if (std::ranges::any_of(offer.languages, same)) return candidate;
  }
  return offer.languages.empty() ? wanted : offer.languages[0];
}

std::string bare_frame(std::string_view envelope, std::string_view inside) {
  std::string frame(kDeclaration);
  xml::Writer(frame).open("epp", {{"xmlns", envelope}}).raw(inside).close();
  return frame;
}

}  // namespace

LoginTerms terms_of(const Command& login) {
  LoginTerms terms{{{std::string(login.login.language.value)},
                    sorted_values(login.login.objects),
                    sorted_values(login.login.extensions)},
                   {}};
  if (login.extensions.empty()) return terms;
  const xml::Node root = xml::parse_tree(login.bytes).value_or(xml::Node{});
  for (const xml::Node& node : root["command"]["extension"].children) {
    if (node.uri == kLoginSecUri) {
      terms.is_secured = node["pw"].exists() || node["newPW"].exists();
      if (node["userAgent"].exists()) xml::Writer(terms.user_agent).copy(node["userAgent"], usual_prefix);
      continue;
    }
    std::string markup;
    xml::Writer(markup).copy(node, usual_prefix);
    terms.extras.push_back({node.uri, core::Secret(std::move(markup))});
  }
  return terms;
}

core::Secret narrowed_login(const Command& login, const Services& offer) {
  const Login& fields = login.login;
  const auto offered = [&](const Field& uri) { return offer.offers(uri.value); };
  std::vector<xml::Splice> splices;
  // A login must name an object, even to a registry that has none of the client's.
  const bool needs_stand_in = std::ranges::none_of(fields.objects, offered) && !offer.objects.empty();
  for (const Field& uri : fields.objects) {
    if (needs_stand_in && &uri == fields.objects.data() && !uri.inner.empty()) {
      splices.push_back({uri.inner, xml::escaped(offer.objects[0])});
    } else if (!offered(uri)) {
      splices.push_back({uri.element, {}});
    }
  }
  if (!fields.extension_list.empty() && std::ranges::none_of(fields.extensions, offered)) {
    splices.push_back({fields.extension_list, {}});
  } else {
    for (const Field& uri : fields.extensions) {
      if (!offered(uri)) splices.push_back({uri.element, {}});
    }
  }
  const std::string_view language = language_for(fields.language.value, offer);
  if (language != fields.language.value && !fields.language.inner.empty())
    splices.push_back({fields.language.inner, xml::escaped(language)});
  std::string frame;
  frame.reserve(login.bytes.size() + kUsualLoginBytes);
  xml::append_spliced(frame, login.bytes, std::move(splices));
  return core::Secret(std::move(frame));
}

core::Secret write_login(std::string_view envelope, std::string_view id, std::string_view password,
                         const LoginTerms& terms, const Services& offer, std::string_view transaction) {
  Services menu = terms.services;
  for (auto* uris : {&menu.objects, &menu.extensions})
    std::erase_if(*uris, [&](const std::string& uri) { return !offer.offers(uri); });
  if (menu.objects.empty() && !offer.objects.empty()) menu.objects = {offer.objects[0]};
  const bool is_long = xml::count_code_points(password) > kMaxCorePassword;
  const bool secured = (terms.is_secured || is_long) && offer.offers(kLoginSecUri);
  const bool has_login_security = secured || (!terms.user_agent.empty() && offer.offers(kLoginSecUri));
  if (secured && !terms.is_secured) menu.add({{}, {}, {std::string(kLoginSecUri)}});

  std::string frame;
  frame.reserve(kUsualLoginBytes);
  xml::Writer writer(frame);
  writer.raw(kDeclaration).open("epp", {{"xmlns", envelope}}).open("command").open("login");
  writer.leaf("clID", id).leaf("pw", secured ? kLoginSecMarker : password);
  writer.open("options")
      .leaf("version", "1.0")
      .leaf("lang", language_for(menu.languages.at(0), offer))
      .close()
      .open("svcs");
  for (const std::string& uri : menu.objects) writer.leaf("objURI", uri);
  if (!menu.extensions.empty()) {
    writer.open("svcExtension");
    for (const std::string& uri : menu.extensions) writer.leaf("extURI", uri);
    writer.close();
  }
  writer.close().close();
  const auto offered = [&](const LoginTerms::Extra& extra) { return offer.offers(extra.uri); };
  if (has_login_security || std::ranges::any_of(terms.extras, offered)) {
    writer.open("extension");
    if (has_login_security) {
      writer.open("loginSec:loginSec", {{"xmlns:loginSec", kLoginSecUri}}).raw(terms.user_agent);
      if (secured) writer.leaf("loginSec:pw", password);
      writer.close();
    }
    for (const LoginTerms::Extra& extra : terms.extras) {
      if (offered(extra)) writer.raw(extra.markup.view());
    }
    writer.close();
  }
  writer.leaf("clTRID", transaction).close().close();
  return core::Secret(std::move(frame));
}

std::string write_poll_request(std::string_view envelope, std::string_view transaction) {
  return bare_frame(envelope,
                    R"(<command><poll op="req"/><clTRID>)" + xml::escaped(transaction) + "</clTRID></command>");
}

std::string write_logout(std::string_view envelope, std::string_view transaction) {
  return bare_frame(envelope, "<command><logout/><clTRID>" + xml::escaped(transaction) + "</clTRID></command>");
}

std::string write_hello(std::string_view envelope) { return bare_frame(envelope, "<hello/>"); }

std::string read_security_events(std::string_view reply) {
  std::string markup;
  const xml::Node root = xml::parse_tree(reply).value_or(xml::Node{});
  for (const xml::Node& node : root["response"]["extension"].children) {
    if (node.uri == kLoginSecUri) xml::Writer(markup).copy(node, usual_prefix);
  }
  return markup;
}

}  // namespace eppgate::epp
