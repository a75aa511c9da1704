"""Patients with any hierarchy of outcomes."""
