"""Patients with recurrent events and death, linked by a frailty."""
