"""How often does the ranking find a caring wife who is really there? On simulated surveys.

python examples/simulation_study.py [SAMPLES]
"""

import sys
from collections import Counter

import hhcore as hh

n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 50
model = hh.SplineGMM("wife_share", n_splines=10, endog=["lx", "lx2"], instruments=["ly", "ly2"])
verdicts = Counter()
for seed in range(n_samples):
    survey = hh.simulate.couples(shape="slope-flat", effect=1.5, n_controls=4, random_state=seed)
    ranking = model.fit(survey.X, survey.y).rank(n_boot=99, random_state=seed)
    verdicts[ranking.verdict.label] += 1

for label, count in verdicts.most_common():
    print(f"{count / n_samples:4.0%}  {label}")
