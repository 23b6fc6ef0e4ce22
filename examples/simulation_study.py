"""How often does the ranking find a caring wife who is really there? On simulated surveys.

python examples/simulation_study.py [SAMPLES]
"""

import sys

import hhcore as hh

model = hh.SplineGMM("wife_share", n_splines=10, endog=["lx", "lx2"], instruments=["ly", "ly2"])
study = hh.monte_carlo(
    lambda rng: hh.simulate.couples(shape="slope-flat", effect=1.5, n_controls=4, random_state=rng),
    lambda survey, rng: {
        "verdict": model.fit(survey.X, survey.y).rank(n_boot=99, random_state=rng).verdict.label
    },
    n_reps=int(sys.argv[1]) if len(sys.argv) > 1 else 50,
    random_state=0,
    n_jobs=-1,
)
for label, share in study.draws["verdict"].value_counts(normalize=True).items():
    print(f"{share:4.0%}  {label}")
