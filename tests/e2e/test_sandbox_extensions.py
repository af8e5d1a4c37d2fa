"""DNSSEC, fees and restore in the sandbox, and key relay in the gateway."""
import pytest

from frames import NS, auth, check, command, create, element, info, on

NAME = "<~name>a.test</~name>"
KEY = "<~keyData><~flags>257</~flags><~protocol>3</~protocol><~alg>13</~alg><~pubKey>AQID</~pubKey></~keyData>"
REPORT = (
    "<~report><~preData>a</~preData><~postData>b</~postData><~delTime>2030-01-01T00:00:00Z</~delTime>"
    "<~resTime>2030-01-02T00:00:00Z</~resTime><~resReason>c</~resReason><~statement>d</~statement></~report>"
)


def markup(name, inside):
    return element(name, inside.replace("~", name.split(":")[0] + ":"))


def ds(tag, digest="AB12"):
    return f"<~dsData><~keyTag>{tag}</~keyTag><~alg>13</~alg><~digestType>2</~digestType><~digest>{digest}</~digest></~dsData>"


def update(name, inside):
    return on("domain", "update", NAME + "<~chg/>", extension=markup(name, inside))


@pytest.fixture
def gateway(lab):
    return lab.gateway(pools=[lab.pool(lab.sandbox())])


@pytest.fixture
def client(gateway):
    offered = [NS["secDNS"], NS["fee"], NS["rgp"]]
    client = gateway.session(extensions=offered)
    assert set(offered) <= set(client.greeting.all("//epp:extURI"))
    return client


def test_dnssec(client):
    client.expect(create(extension=markup("secDNS:create", ds(1) + ds(2))))
    change = f"<~rem>{ds('01', 'ab12')}</~rem><~add>{ds(3)}</~add><~chg><~maxSigLife>60</~maxSigLife></~chg>"
    client.expect(update("secDNS:update", change))
    for refused in (f"<~rem>{ds(2)}{ds(9)}</~rem>", f"<~add>{ds(2)}</~add>", f"<~add>{KEY}</~add>"):
        client.expect(update("secDNS:update", refused), 2306)
    assert client.expect(info()).valid().all("//secDNS:maxSigLife | //secDNS:keyTag") == ["60", "2", "3"]
    client.expect(update("secDNS:update", f"<~rem><~all>true</~all></~rem><~add>{KEY}</~add>"))
    assert client.expect(info()).valid().all("//secDNS:keyTag | //secDNS:pubKey") == ["AQID"]
    client.expect(update("secDNS:update", "<~rem><~all>1</~all></~rem>"))
    assert client.expect(info()).valid().all("//epp:extension") == []


def test_fees(client):
    asked = markup("fee:check", '<~command name="create"><~period unit="y">2</~period></~command><~command name="restore"/>')
    reply = client.expect(check("a.test", "premium.test", "-bad.test", extension=asked)).valid()
    assert reply.all("//fee:fee") == ["24.00", "40.00", "240.00", "40.00"] and reply.all("//fee:cd/@avail") == ["1", "1", "0"]
    for offer in ("<~fee>11.999</~fee>", "<~currency>EUR</~currency><~fee>12</~fee>"):
        client.expect(create(extension=markup("fee:create", offer)), 2004)
    reply = client.expect(create(extension=markup("fee:create", "<~fee>20</~fee>"))).valid()
    assert reply.all("//fee:creData/fee:fee") == ["12.00"]
    expiry = f"<~curExpDate>{reply.named('exDate')[:10]}</~curExpDate>"
    renewal = on("domain", "renew", NAME + expiry, extension=markup("fee:renew", "<~fee>12</~fee>"))
    assert client.expect(renewal).valid().all("//fee:renData/fee:fee") == ["12.00"]


def test_restore(gateway, client):
    request = update("rgp:update", '<~restore op="request"/>')
    report = update("rgp:update", f'<~restore op="report">{REPORT}</~restore>')
    client.expect(request, 2303)
    roid = client.expect(create()) and client.expect(info()).named("roid")
    client.expect(request, 2304)
    client.expect(on("domain", "delete", NAME))
    gateway.session("ClientY").expect(request, 2201)
    assert client.expect(request).valid().all("//rgp:upData/*/@s") == ["pendingRestore"]
    assert client.expect(info()).valid().all("//rgp:rgpStatus/@s") == ["pendingRestore"]
    client.expect(report)
    assert client.expect(info()).all("//domain:roid | //rgp:rgpStatus") == [roid]


def test_key_relay_is_validated(lab):
    client = lab.gateway(lab.backend(), validation={"mode": "strict"}).session()
    secret = auth().replace("~authInfo", "authInfo").replace("~", "domain:")
    key = KEY.replace("~keyData", "keyData").replace("~", "secDNS:")
    for expiry, code in (("P1M", 1000), ("soon", 2005)):
        relayed = (
            f'<create xmlns="urn:ietf:params:xml:ns:keyrelay-1.0" xmlns:domain="{NS["domain"]}" xmlns:secDNS="{NS["secDNS"]}">'
            f"<name>a.test</name>{secret}<keyRelayData>{key}<expiry><relative>{expiry}</relative></expiry></keyRelayData></create>"
        )
        client.expect(command(f"<create>{relayed}</create>"), code)
