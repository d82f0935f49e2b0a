"""A relay made of libiec61850. That library is GPL, so this is only ever run as a process of its own.

    python libiec61850_relay.py SETTINGS_AS_JSON

Each JSON line on stdin is a new state to publish. Each frame that it takes is a JSON line on stdout.
"""

import json
import math
import os
import select
import sys
import time

import pyiec61850.pyiec61850 as iec

REPEAT_S = 0.1


class Subscription:
    def __init__(self, receiver, gocb_ref, appid, mac):
        self._it = iec.GooseSubscriber_create(gocb_ref, None)
        iec.GooseSubscriber_setAppId(self._it, appid)
        iec.GooseSubscriber_setDstMac(self._it, *bytes.fromhex(mac.replace(":", "")))
        iec.GooseReceiver_addSubscriber(receiver, self._it)
        self._counters = 0, 0

    def report(self):
        it = self._it
        counters = iec.GooseSubscriber_getStNum(it), iec.GooseSubscriber_getSqNum(it)
        if counters == self._counters:
            return
        self._counters = counters
        data = iec.GooseSubscriber_getDataSetValues(it)
        members = [iec.MmsValue_getElement(data, at) for at in range(iec.MmsValue_getArraySize(data))]
        tell(
            gocb_ref=iec.GooseSubscriber_getGoCbRef(it),
            dataset=iec.GooseSubscriber_getDataSet(it),
            go_id=iec.GooseSubscriber_getGoId(it),
            conf_rev=iec.GooseSubscriber_getConfRev(it),
            st_num=counters[0],
            sq_num=counters[1],
            valid=iec.GooseSubscriber_isValid(it) and not iec.GooseSubscriber_getParseError(it),
            test=iec.GooseSubscriber_isTest(it) or iec.GooseSubscriber_needsCommission(it),
            time_ms=iec.GooseSubscriber_getTimestamp(it),
            values=list(map(plain, members)),
        )


def plain(value):
    if iec.MmsValue_getType(value) == iec.MMS_BOOLEAN:
        return iec.MmsValue_getBoolean(value)
    return iec.MmsValue_getTypeString(value)


def encoded(value):
    """A string is a bit string, first bit first."""
    if isinstance(value, bool):
        return iec.MmsValue_newBoolean(value)
    if isinstance(value, float):
        return iec.MmsValue_newFloat(value)
    bits = iec.MmsValue_newBitString(len(value))
    for at, bit in enumerate(value):
        iec.MmsValue_setBitStringBit(bits, at, bit == "1")
    return bits


class Publication:
    def __init__(self, interface, gocb_ref, appid, mac):
        address = iec.CommParameters()
        address.appId, address.vlanId, address.vlanPriority = appid, 0, 4
        iec.CommParameters_setDstAddress(address, *bytes.fromhex(mac.replace(":", "")))
        self._it = iec.GoosePublisher_createEx(address, interface, True)
        iec.GoosePublisher_setGoCbRef(self._it, gocb_ref)
        iec.GoosePublisher_setDataSetRef(self._it, gocb_ref.replace("$GO$", "$"))
        self._data, self._due_s, self._wait_s = None, math.inf, math.inf

    def change(self, values, simulation=False, conf_rev=1, allowed_ms=5000, repeated=True):
        iec.GoosePublisher_setSimulation(self._it, simulation)
        iec.GoosePublisher_setConfRev(self._it, conf_rev)
        iec.GoosePublisher_setTimeAllowedToLive(self._it, allowed_ms)
        iec.GoosePublisher_increaseStNum(self._it)
        self._data, self._due_s, self._wait_s = iec.LinkedList_create(), 0, REPEAT_S if repeated else math.inf
        for value in values:
            iec.LinkedList_add(self._data, encoded(value))

    def repeat(self):
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._wait_s
            assert iec.GoosePublisher_publish(self._it, self._data) == 0


def tell(**facts):
    print(json.dumps(facts), flush=True)


def main(interface, publish, subscribe):
    receiver = iec.GooseReceiver_create()
    iec.GooseReceiver_setInterfaceId(receiver, interface)
    subscriptions = [Subscription(receiver, **each) for each in subscribe]
    assert iec.GooseReceiver_startThreadless(receiver)
    publication = Publication(interface, **publish)
    tell(ready=True)
    while True:
        while iec.GooseReceiver_tick(receiver):
            for subscription in subscriptions:
                subscription.report()
        if select.select([sys.stdin], [], [], 0.005)[0]:
            if not (lines := os.read(0, 1 << 16)):
                return
            for line in lines.splitlines():
                publication.change(**json.loads(line))
                publication.repeat()
        publication.repeat()


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
