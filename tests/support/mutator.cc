#include "tests/support/mutator.h"

#include <algorithm>
#include <array>
#include <utility>

#include "gateway/epp/names.h"
#include "gateway/xml/writer.h"

namespace eppgate::test {
namespace {

template <class Node>
void collect_parents(Node& node, std::vector<Node*>& parents) {
  // The signature need only be well-formed.
  if (node.children.empty() || node.name == "Signature") return;
  parents.push_back(&node);
  for (auto& child : node.children) collect_parents(child, parents);
}

}  // namespace

std::string Mutator::garble(std::string text) {
  static const std::vector<std::string> pieces{"<",
                                               ">",
                                               "/",
                                               "&",
                                               ";",
                                               "\"",
                                               "'",
                                               "=",
                                               ":",
                                               " ",
                                               "\r",
                                               "\n",
                                               "\t",
                                               "]]>",
                                               "]]",
                                               "<![CDATA[",
                                               "<![CDATA[a<b]]>",
                                               "<!--",
                                               "-->",
                                               "--",
                                               "<!--c-->",
                                               "<?",
                                               "?>",
                                               "<?p q?>",
                                               "<?xml ?>",
                                               "&amp;",
                                               "&lt;",
                                               "&nbsp;",
                                               "&#13;",
                                               "&#x41;",
                                               "&#0;",
                                               "&#xD800;",
                                               "&#x110000;",
                                               "&#x;",
                                               "<a>",
                                               "</a>",
                                               "<a/>",
                                               "<p:a/>",
                                               " a='1'",
                                               " a='1' a='2'",
                                               " p:a='1'",
                                               " xmlns:p='urn:p'",
                                               " xmlns:p=''",
                                               " xmlns=''",
                                               " xmlns:xml='urn:p'",
                                               " xmlns:xmlns='urn:p'",
                                               " xml:space='x'",
                                               " xmlns:p='urn:p' xmlns:q='urn:p' p:a='' q:a=''",
                                               " xmlns:p='a b'",
                                               " xmlns:p='urn:&#112;'",
                                               "é",
                                               "·",
                                               "×",
                                               "𝄞",
                                               "\xC3",
                                               "\xC0\x80",
                                               "\xED\xA0\x80",
                                               "\xEF\xBF\xBE",
                                               "\xF4\x90\x80\x80",
                                               "\x01",
                                               "\x7F",
                                               "-",
                                               ".",
                                               "0",
                                               std::string(63, ' '),
                                               std::string(64, 'x')};
  for (std::size_t count = 1 + below(3); count > 0 && !text.empty(); --count) {
    std::size_t at = below(text.size());
    if (below(2) == 0) at = std::min(text.find('>', at), text.size() - 1) + below(2);
    switch (below(8)) {
      case 0:
        text.erase(at, 1 + below(12));
        break;
      case 1:
        text.insert(at, text.substr(below(text.size()), below(24)));
        break;
      case 2:
        text.replace(at, 1, one_of(pieces));
        break;
      default:
        text.insert(at, one_of(pieces));
    }
  }
  return text;
}

std::string Mutator::instance_value() {
  // Lengths and numbers at and around every bound in the schemas.
  static constexpr std::array kLengths{0,  1,  2,  3,  4,  5,  6,  7,  15, 16,  17,  18, 31,
                                       32, 33, 44, 45, 46, 62, 63, 64, 65, 254, 255, 256};
  static const std::vector<std::string> values{"0",
                                               "1",
                                               "2",
                                               "-1",
                                               "-0",
                                               "+1",
                                               "01",
                                               "98",
                                               "99",
                                               "100",
                                               "255",
                                               "256",
                                               "65535",
                                               "65536",
                                               "2147483647",
                                               "2147483648",
                                               "-2147483649",
                                               "18446744073709551615",
                                               "18446744073709551616",
                                               "1000",
                                               "1001",
                                               "1002",
                                               "2502",
                                               "1.0",
                                               "1.",
                                               ".5",
                                               "-0.01",
                                               "0.00",
                                               "1e3",
                                               "1,5",
                                               "true",
                                               "false",
                                               "TRUE",
                                               "y",
                                               "m",
                                               "d",
                                               "en",
                                               "en-GB",
                                               "en_GB",
                                               "abcdefghi",
                                               "x-1",
                                               "2028-02-29",
                                               "2027-02-29",
                                               "1900-02-29",
                                               "2030-13-01",
                                               "2030-1-1",
                                               "2030-01-31Z",
                                               "2030-01-31+14:00",
                                               "2030-01-31+14:01",
                                               "0000-01-01",
                                               "12030-01-01",
                                               "2030-01-31T12:00:00Z",
                                               "2030-01-31T12:00:00.123-05:00",
                                               "2030-01-31T12:00:00",
                                               "2030-01-31T24:00:00Z",
                                               "2030-01-31T24:00:01Z",
                                               "2030-01-31T12:60:00Z",
                                               "2030-01-31T12:00:60Z",
                                               "2030-01-31t12:00:00z",
                                               "2030-01-31T12:00:00.Z",
                                               "P5D",
                                               "P1Y2M3DT4H5M6.7S",
                                               "-P1M",
                                               "PT",
                                               "P",
                                               "P1S",
                                               "P1DT",
                                               "P1M1Y",
                                               "AB",
                                               "ABC",
                                               "aB",
                                               "49FD",
                                               "49F",
                                               "AQID",
                                               "AQI=",
                                               "AQJ=",
                                               "AQ==",
                                               "AQ=",
                                               "+31.301234567",
                                               "+1234.5",
                                               "+1.123456789012345",
                                               "+31301234567",
                                               "A1-REP",
                                               "A_1-RÉP",
                                               "A1-TOOLONGREP",
                                               "A-1-B",
                                               "12-34",
                                               "urn:a:b",
                                               "http://a.test/%zz",
                                               "http://a.test:x/",
                                               "a b",
                                               ":a",
                                               "#a#b",
                                               "é",
                                               "a\tb",
                                               "admin",
                                               "int",
                                               "loc",
                                               "v4",
                                               "v6",
                                               "all",
                                               "req",
                                               "ack",
                                               "query",
                                               "ok",
                                               "clientHold",
                                               "linked",
                                               "sunrise",
                                               "custom",
                                               "NS",
                                               "DS",
                                               "EUR",
                                               "eur",
                                               "u",
                                               "uu"};
  if (below(3) != 0) return one_of(values);
  const std::string letter = below(4) == 0 ? "é" : "a";
  std::string text;
  for (int i = one_of(kLengths); i > 0; --i) text += letter;
  return text;
}

const xml::Node& Mutator::any_within(const xml::Node& root) {
  std::vector<const xml::Node*> parents;
  collect_parents(root, parents);
  return one_of(one_of(parents)->children);
}

void Mutator::change(xml::Node& parent, std::size_t index, const xml::Node& donor) {
  auto& children = parent.children;
  xml::Node& node = children[index];
  const auto place = children.begin() + static_cast<std::ptrdiff_t>(index);
  const auto has = [&](const xml::Node::Attribute& other) {
    return std::ranges::count(node.attributes, other.name, &xml::Node::Attribute::name) != 0;
  };
  if (node.name == "Signature") return;
  switch (below(16)) {
    case 0:
      children.erase(place);
      break;
    case 1:
      children.insert(place, one_of(std::array<std::size_t, 6>{1, 1, 2, 3, 7, 11}), xml::Node(node));
      break;
    case 2:
      std::swap(node, children[below(children.size())]);
      break;
    case 3:
      node.name = donor.name;
      break;
    case 4:
      node.uri = below(4) == 0 ? "urn:example:other" : donor.uri;
      break;
    case 5:
      children.insert(place, donor);
      break;
    case 6:
      node.children.push_back(donor);
      break;
    case 7:
      node.children.clear();
      break;
    case 8:
      node.attributes.clear();
      break;
    case 9:
      if (!donor.attributes.empty() && !has(donor.attributes[0])) node.attributes.push_back(donor.attributes[0]);
      break;
    case 10:
    case 11:
      if (!node.attributes.empty()) {
        node.attributes[below(node.attributes.size())].value = instance_value();
        break;
      }
      [[fallthrough]];
    case 12:
      node.text = donor.token();
      break;
    default:
      node.text = instance_value();
  }
}

std::string Mutator::reshape(xml::Node root, const std::vector<xml::Node>& donors) {
  for (std::size_t count = below(4) == 0 ? 2 : 1; count > 0; --count) {
    const xml::Node donor = any_within(below(2) == 0 || root.children.empty() ? one_of(donors) : root);
    std::vector<xml::Node*> parents;
    collect_parents(root, parents);
    if (parents.empty()) break;
    // The deeper of two, since the envelope is always the same.
    xml::Node& parent = *parents[std::max(below(parents.size()), below(parents.size()))];
    change(parent, below(parent.children.size()), donor);
  }
  std::string text;
  xml::Writer(text).copy(root, epp::usual_prefix);
  return text;
}

}  // namespace eppgate::test
