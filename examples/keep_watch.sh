#!/bin/sh
# Stands watch in a run folder, and goes on there after a crash or a power cut.
#
#   keep_watch.sh MISSION RUN_FOLDER ALERT_COMMAND
set -eu
mission=$1 run=$2 on_alert=$3

# bus.json stays in the folder until its mission has ended in order and its results are written.
if [ -e "$run/bus.json" ]; then
    exec steering launch --resume "$run" --on-alert "$on_alert"
fi
if [ -e "$run" ]; then
    mv "$run" "$run-$(date +%Y%m%d-%H%M%S)"
fi
exec steering launch "$mission" --out "$run" --on-alert "$on_alert"
