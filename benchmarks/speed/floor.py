"""When each message could go out if work took no time: a recording's records are fed as they would leave the server."""

from collections import defaultdict

from focald.daemon.config.keys import AlertsConfig, DetectionConfig
from focald.daemon.early.ledger import Ledger
from focald.daemon.early.lookout import Lookout, has_enough_s, mechanism_of, origins_in
from focald.daemon.events.describe import describe_event
from focald.daemon.ingest.pacer import Pacer
from focald.daemon.ingest.progress import Progress
from focald.pipeline.detect.detector import Detector
from focald.pipeline.examine import examine
from focald.stations.units import NS


def messages(network, records, late_s=None, step_s=0.05, has_events=True):
    """Pairs of a sample time, in ns, and an early message or an event's origin. `late_s` is by station."""
    step_ns = round(step_s * NS)
    detector, heard, due = Detector(network), [], defaultdict(list)
    for record in records:
        due[-(-(record.end_ns + round(NS * (late_s or {}).get(record.stream.site, 0))) // step_ns)].append(record)
    ledger = Ledger(lambda _, message: heard.append((now_ns, message.as_json())), AlertsConfig, lambda *_: None)
    lookout = Lookout(network, detector, ledger)
    progress = Progress()
    pacer = Pacer(progress, DetectionConfig().wait_s, len(network.sites))
    for step in sorted(due):
        now_ns = step * step_ns
        for record in due[step]:
            detector.add(record)
            progress.note_pace(record, now_ns / NS)
            progress.note_handed_on(record)
        detector.scan()
        glimpse = lookout.glimpse(now_ns / NS, is_busy=False)
        for event, found in origins_in(network, glimpse) if glimpse else ():
            word = lookout.file(glimpse, found, now_ns / NS)
            if word and has_enough_s(event):
                ledger.saw_mechanism(word, mechanism_of(network, event))
        read_ns = {stream: unbroken_ns for stream, (unbroken_ns, _) in detector.heads_ns().items()}
        for window in detector.advance(*pacer.complete(read_ns, now_ns / NS)):
            for event in examine(network, window).events if has_events else ():
                message = describe_event(network, event, "final")
                heard.append((now_ns, message.as_json()))
                ledger.saw_event(message)
        lookout.withdraw_unconfirmed(detector.finished_ns, now_ns / NS)
    return heard
