"""The main job: each method's sample size from one scenario, each checked by simulation."""
