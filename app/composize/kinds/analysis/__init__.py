"""Analysis of a real trial of recurrent events and death."""
