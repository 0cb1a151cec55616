"""Print focald's alerts: python subscriber.py [HOST [PORT]]"""

import asyncio
import json
import sys

import aiomqtt


async def main(host: str = "127.0.0.1", port: str = "1883") -> None:
    seen = set()
    # A lasting session makes the broker keep what comes while we are away.
    async with aiomqtt.Client(host, int(port), identifier="focald-example", clean_session=False) as client:
        await client.subscribe("focald/alert/#", qos=1)
        print("Waiting for alerts.", flush=True)
        async for message in client.messages:
            event = json.loads(message.payload)
            alert, origin = event["alert"], event["origin"]
            # Delivery is at least once.
            which = (event["id"], event["revision"]) if "id" in event else (event["early_id"], event["update"])
            if (key := (*which, alert["rule"], alert["state"])) not in seen:
                seen.add(key)
                print(f"{alert['rule']} {alert['state']}: {origin['time']} at {origin['depth_km']} km", flush=True)


asyncio.run(main(*sys.argv[1:]))
