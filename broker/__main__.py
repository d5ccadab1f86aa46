"""Run Apache Kafka on loopback until interrupted: `python -m broker [--port 9092]`."""

import argparse
import contextlib
import signal
import sys
import time

from broker import ApacheKafka, BrokerError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m broker", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka; the first run fetches its jars.", file=sys.stderr)
    try:
        with contextlib.suppress(KeyboardInterrupt), ApacheKafka(port) as kafka:
            print(
                f"Listening on {kafka.address}. Ctrl-C stops it and deletes its data.", flush=True
            )
            while kafka.running:
                time.sleep(0.5)
            sys.exit(f"The broker ended:\n{kafka.log.read_text(errors='replace')[-3000:]}")
    except BrokerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
