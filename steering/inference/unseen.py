"""Where a leak of a stated size could still hide. One rule holds for a flight and for a watch."""

MARGIN = 3.0  # times the least hit: gas comes in gusts, so a weaker mean plume is often missed
USUAL_LEAK = 1.0  # g/s, unless the mission states `release.smallest_g_s`
