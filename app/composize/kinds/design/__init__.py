"""The main job: four sample sizes from one scenario, each checked by simulation."""
