"""How often the audit of a dialect raises a false alarm, and how often it finds a real mistake.

The sites are awkward on purpose: many are quiet, short, coarse, filtered or sampled out of step with the block.
Run from the repository's root: python -m benchmarks.dialect_audit [SITES]
"""

import sys
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from autotuner.loop.dialect.audit import audit
from tests.loop.configs import preset_loop
from tests.loop.dialect.recordings import Site, random_gains, random_site, recording

FIRST_SEED = 20_000  # Lower seeds served to set the audit's thresholds.
# Factors on the gain and on both times, as the configuration misreads them.
MISTAKES = {"times 60x short": (1, 1 / 60), "times 60x long": (1, 60), "gain 4x": (4, 1), "reversed": (-1, 1)}


def main() -> int:
    loop, verdicts = preset_loop("ideal"), defaultdict(Counter)
    for seed in range(FIRST_SEED, FIRST_SEED + (int(sys.argv[1]) if len(sys.argv) > 1 else 1000)):
        rng = np.random.default_rng(seed)
        site, gains = random_site(rng), random_gains(rng)
        sites = {"awkward": site}
        if seed % 10 == 0:
            sites["clean, 48 scans"] = Site(scans=48, noise=0.05)
            sites["awkward, 16 scans"] = replace(site, scans=17)
        for kind, each in sites.items():
            records = [recording(gains, each, seed)]
            found = audit(loop, gains.as_dict(), records)
            verdicts[kind, "none"][found.verdict] += 1
            if found.verdict == "disagrees":
                print(f"FALSE ALARM at seed {seed}: {gains}, {each}", flush=True)
            for name, (gain, time) in MISTAKES.items() if seed % 10 == 0 and gains.ti else ():
                raw = {"kp": gain * gains.kp, "ti": time * gains.ti, "td": time * gains.td}
                verdicts[kind, name][audit(loop, raw, records).verdict] += 1
    print(f"{'site':20}{'mistake':18}{'agrees':>8}{'cannot tell':>13}{'disagrees':>11}")
    for (kind, name), count in sorted(verdicts.items()):
        print(f"{kind:20}{name:18}{count['agrees']:8}{count['cannot_tell']:13}{count['disagrees']:11}")
    return int(any(count["disagrees"] for (_, name), count in verdicts.items() if name == "none"))


if __name__ == "__main__":
    sys.exit(main())
