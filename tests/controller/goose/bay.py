"""A scheme whose feeders are behind one GOOSE relay, and a reader of its SCL file."""

from xml.etree import ElementTree

from tests.controller.settings.valley import NORTH, SCHEME, edited

RELAY = {"gocb_ref": "BAY1/LLN0$GO$status", "appid": 2, "mac": "01:0c:cd:01:00:02"}
BAY = (
    NORTH.partition("outstations:")[0]
    + """\
goose:
  interface: station0
  publish: {gocb_ref: GRIDSHED/LLN0$GO$trips, dataset: GRIDSHED/LLN0$trips, appid: 0x8001,
            mac: "01:0c:cd:01:00:01", conf_rev: 3, vlan: 26}
  subscribe: [{name: bay1, gocb_ref: BAY1/LLN0$GO$status, mac: "01:0c:cd:01:00:02", appid: 2, conf_rev: 1}]
feeders:
  - {name: F1, zone: z1, mw: 30, priority: 1, goose: {trip_index: 0, status: bay1, status_index: 0}}
  - {name: F2, zone: z1, mw: 30, priority: 2, live_mw: {index: 3, scale: 0.001},
     goose: {trip_index: 3, close_index: 1, status: bay1, status_index: 1}}
"""
)
PAIR = edited(
    SCHEME,
    {
        'api: {listen: "127.0.0.1:8080"}': "pair:\n"
        '  a: {api: {listen: "127.0.0.1:8081"}}\n  b: {api: {listen: "127.0.0.1:8082"}}'
    },
)


def control_blocks(path):
    """What a relay's tool takes from an SCL file, following each reference in it."""
    root, found = ElementTree.parse(path).getroot(), []
    for ied in root.iterfind("{*}IED"):
        for device in ied.iterfind(".//{*}LDevice"):
            name = device.get("ldName") or ied.get("name") + device.get("inst")
            for control in device.iterfind("{*}LN0/{*}GSEControl"):
                (address,) = root.iterfind(
                    f".//{{*}}ConnectedAP[@iedName='{ied.get('name')}']"
                    f"/{{*}}GSE[@ldInst='{device.get('inst')}'][@cbName='{control.get('name')}']"
                )
                parts = {part.get("type"): part.text for part in address.iterfind(".//{*}P")}
                members = device.iterfind(f".//{{*}}DataSet[@name='{control.get('datSet')}']/{{*}}FCDA")
                found.append(
                    {
                        "gocb_ref": f"{name}/LLN0$GO${control.get('name')}",
                        "dataset": f"{name}/LLN0${control.get('datSet')}",
                        "go_id": control.get("appID"),
                        "conf_rev": int(control.get("confRev")),
                        "appid": int(parts["APPID"], 16),
                        "mac": parts["MAC-Address"].replace("-", ":").lower(),
                        "vlan": int(parts["VLAN-ID"], 16) if "VLAN-ID" in parts else None,
                        "members": [_described(root, device, member.attrib) for member in members],
                    }
                )
    return found


def _described(root, device, member):
    (node,) = device.iterfind(f"{{*}}LN[@lnClass='{member['lnClass']}'][@inst='{member['lnInst']}']")
    (data,) = root.iterfind(f".//{{*}}LNodeType[@id='{node.get('lnType')}']/*[@name='{member['doName']}']")
    (attribute,) = root.iterfind(f".//{{*}}DOType[@id='{data.get('type')}']/*[@name='{member['daName']}']")
    assert (attribute.get("bType"), attribute.get("fc")) == ("BOOLEAN", member["fc"])
    return node.get("desc")
