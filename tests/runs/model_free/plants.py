"""Scenarios for tuning by trials."""

NAME = "TIC101"
LAG = {"plant": {"num": [1], "den": [10, 1], "delay": 2}, "scan": 0.5, "start": {"kp": 0.5, "ti": 12}}
PAIR = {
    "loops": {
        name: {
            "plant": {"num": [1], "den": [5, 1], "delay": 1},
            "couplings": {other: {"num": [0.4], "den": [6, 1], "delay": 1.5}},
            "scan": 0.5,
            "start": {"kp": 0.6, "ti": 6},
            "noise": {"sigma": 0.03},
        }
        for name, other in ("AB", "BA")
    },
    "tuner": {"groups": {"PAIR": {"loops": ["A", "B"], "goal": {"structure": "pi", "ms": 1.6}}}},
}


def one_loop(structure="pi", ms=1.4, seed=0, limits=None, **keys):
    tuner = {"goal": {"structure": structure, "ms": ms}} | ({"limits": limits} if limits else {})
    return {"loops": {NAME: LAG | {"noise": {"sigma": 0.05}, "tuner": tuner} | keys}, "seed": seed}
